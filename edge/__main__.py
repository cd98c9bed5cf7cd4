"""`python -m edge`, which is the `fieldfleet` command."""

from edge.cli.main import main

main()

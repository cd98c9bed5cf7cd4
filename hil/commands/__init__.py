"""The harness's commands. Each imports its work when it runs."""

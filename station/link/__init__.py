"""The laptop's end of the network: starting a broker, announcing it, and keeping its logins fresh."""

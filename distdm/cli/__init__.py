"""The commands: arguments in, log and exit status out."""

"""The subcommands of `epifit`."""

"""The `dsr` command. Each subcommand imports what it needs when it runs, so that a device can do without the rest."""

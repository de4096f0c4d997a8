"""The `ssl-slam` command."""

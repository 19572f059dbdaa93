"""The `jaxmode` command."""

"""The ordinary configuration: five monitors with groups and several windows."""

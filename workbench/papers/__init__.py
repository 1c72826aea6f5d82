"""The experiments of the papers that rsenv follows."""

"""What knows nothing of selection: batched arrays, names, files and JSON."""

VERSION = "0.1.0"

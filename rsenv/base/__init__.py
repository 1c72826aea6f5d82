"""What knows nothing of selection: batched arrays, names, files and JSON."""

VERSION = "0.3.0"
# Raise it with any change that makes a study ask for other calls. A journal of the same behaviour version is
# replayed exactly; one of another is judged afresh. Releases before 0.3 recorded none.
BEHAVIOUR = 8

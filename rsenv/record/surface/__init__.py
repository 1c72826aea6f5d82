"""One Gaussian process over all systems' means. docs/surfaces.md has the method."""

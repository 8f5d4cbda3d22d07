"""`make bench`: each figure beside its peer's, from one run."""

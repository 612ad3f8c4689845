"""Files and frames in, a `Recording` out."""

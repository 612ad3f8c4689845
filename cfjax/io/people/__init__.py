"""Finding people in files, and reading their manifests and labels."""

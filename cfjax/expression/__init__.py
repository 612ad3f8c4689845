"""From a table of gene time courses to paths and scores."""

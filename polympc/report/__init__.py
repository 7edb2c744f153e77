"""Results as tables, figures, a page and files."""

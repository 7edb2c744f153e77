"""The report of `polympc optimize`."""

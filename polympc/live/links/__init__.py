"""The ways of reaching a plant. Each is a `Link`, and only `settings` is imported before one is used."""

"""The terms of a `js.model` or a `js.latent`."""

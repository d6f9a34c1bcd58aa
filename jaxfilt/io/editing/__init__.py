"""Edit a study's TOML text as a form does, keeping its comments and its layout.

The text is the only state. `draft` changes single values in it, and `outline` says which inputs it gives, lacks and
could have. `form` lists the fields to show, each with the edit that a new value calls for. Those edits are the
functions in `inputs`, `factors`, `stages` and `goal`, and `edits` applies one by its name. An edit may leave the study
invalid, so that a mistyped value stays in the text until the user mends it.
"""

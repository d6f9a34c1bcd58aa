"""The workbench in the browser, which `jaxfilt app` serves. Nothing in this package is public.

An edit takes this path:

1. The page's script, `static/page.js`, keeps the edit in a queue until the server confirms it, and sends it through
   Bokeh's connection to the tab's `Session` (`session`).
2. The session hands it to the tab's `Workbench` (`workbench`), which holds the study's text. One of the functions in
   `actions` changes that text, through `jaxfilt.io.editing`.
3. `schedule` starts the job (`jobs`) for each result that is now out of date, which cancels its older work. A job
   calls a function of `analyses`, `uploads` or `fitting`, and gets a result together with its HTML.
4. After each step, `screen` renders the page's parts, and the session sends those that have changed.

`server` decides who may connect, and `files` which files a study can reach.
"""

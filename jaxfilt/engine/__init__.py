"""Turn a function of one design into fast code for many.

`compiled` is the way in. It hands the work to one of three back ends: `native` on a CPU, `accelerator` on a GPU, and
`reference` for whatever those two can't do. The first two work on the traced `graph` of the function.
"""

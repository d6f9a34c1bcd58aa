"""The back end for CPUs: a small compiler from a traced graph to vector loops, by way of LLVM.

One machine instruction works on several designs at once, each in its own lane of a vector register. Whatever a design
does by itself, such as going through its size classes, is an ordinary loop around such instructions. A value that is
the same in every lane is called uniform, and takes a plain scalar instruction. This is the "SPMD on SIMD" scheme of the
ispc compiler.

The passes, in order:

1. `lowering` turns JAX's many primitives into a few operations, shares repeated ones, and moves each out of any loop
   that it doesn't depend on. `expansions` has the primitives that are written in terms of others, and `algebra` the
   rewrites that save work.
2. `staging` splits the operations by the inputs that they depend on, so that none repeats along a grid's other axes.
3. `scheduling` fuses neighbouring operations on arrays of one shape into one loop.
4. `emitter` writes LLVM's assembly language for them, with `elementwise`, `functions` and `indexing` for the single
   operations, `arrays` for memory, and `assembly` for the text. `kernel_writer` adds the loops over the designs.
5. `machine_code` has LLVM compile that for this processor, and `kernel` calls the result.
"""

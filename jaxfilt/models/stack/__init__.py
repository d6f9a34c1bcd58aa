"""The stack model: a filter made of screens and depth layers, called stages, that the liquid passes in turn.

`model.StackModel` is the entry point. It computes the outputs of one design in these steps:

1. `catalogue` supplies the properties of any named materials. `schema` fills in defaults, and refuses inputs that are
   missing or that contradict each other.
2. `spec` parses the flat inputs, such as `fine_pore`, into stages and the laws that they name.
3. `clean` builds the clean filter. `stages` and `sheets` give each stage's pores and resistance, `hydraulics` and
   `drives` give the flow, and `depth_capture` and `deposits` say where each size class of the dirt ends up. `grouping`
   picks out the profiles and the runs of similar stages, which `layers` computes as arrays.
4. `fineness`, `backwash` and `cleanliness` (with `tank`) add further outputs of the clean filter.
5. `methods` ages the filter until it reaches a limit in `end_of_life`, either by formulas (`closed_form`) or by
   numerical integration (`resolved`). `costs` turns the life into a yearly cost.
6. `outputs`, which runs steps 3 to 5, collects the results. It drops those that `scope` says the study can't have,
   and gives NaN for a design that `impossible` or `validity` rejects.
7. `duties` combines the outputs of several cases into one life and one cost, if the cases share the operating time.

`analysis` describes a design beyond its outputs, with `curves`, `diagnostics`, `element_warnings`, `caveats`,
`oddities` and `uncertainty`. `history` simulates the readings that a fit or a target curve is compared with.
`residuals` restates the outputs for the optimiser, with a gradient where they have none.

Some terms recur throughout. The *face* is the side where the liquid enters. *Throughput* is the filtrate volume per
face area. A stage's *cut* is the size above which it sieves out every particle. A stage with N *transfer units* lets
through exp(-N) of the particles of a size. A *rated* stage is described by its maker's data sheet. A *train* is a stack
in which each stage has its own housing and is changed separately. docs/models.md explains the physics.

References
----------
Leonov, Kaptsevich and Korneeva, *Combined filtering systems based on surface and depth filters*, Minsk, BSATU, 2017.
Equation numbers in this package refer to that monograph.
"""

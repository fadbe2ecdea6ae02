# The optimum over all allowed assignments.
name: exhaustive

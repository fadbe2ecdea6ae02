# The optimum over all allowed assignments.
name: exhaustive
kind: exhaustive

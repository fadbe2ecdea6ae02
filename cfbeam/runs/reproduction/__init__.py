"""The paper's figures, from the recipes in `conf/figure/`."""

"""The loop of `simulate`: lanes, Hessian products and line searches."""

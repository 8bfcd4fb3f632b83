"""BFGS against BFGS-E on ARWHEAD, after Shi, Xie, Byrd and Nocedal (arXiv 2010.04352).

f is exact, and each entry of the gradient has an error that is uniform on ±ξ.
"""

import noisyqn as nq

sizes = [1e-1, 1e-3, 1e-5]  # ξ
noises = [nq.noise.Uniform(std=size / 3**0.5) for size in sizes]
# Told that there is no noise, BFGS-E is plain BFGS with the same line search.
methods = ["bfgs-e:eps_g=0", "bfgs-e", "l-bfgs-e:eps_g=0", "l-bfgs-e"]
data = nq.study.run("classic:ARWHEAD_n100", methods, noises, seeds=9, maxiter=1500)
gaps = data.gap.isel(problem=0, step=-1).median("seed").assign_coords(noise=sizes)
print("The median f - f* after 30,000 calls", gaps.to_pandas().map("{:.1e}".format), sep="\n")

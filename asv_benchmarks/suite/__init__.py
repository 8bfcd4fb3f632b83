"""The asv suite. Its threads are pinned in asv.conf.json, and kernels compile in `setup`."""

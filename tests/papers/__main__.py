import sys

from tests.papers import chen, lin, wang, wei, xue

PAPERS = {"wang": wang, "xue": xue, "wei": wei, "chen": chen, "lin": lin}

names = sys.argv[1:] or list(PAPERS)
if not set(names) <= set(PAPERS):
    sys.exit(f"Name any of {', '.join(PAPERS)}, or none for all.")
print("| Method | Conditions | The paper | Ours | Wrong |\n|---|---|---|---|---|")
for name in names:
    print(*PAPERS[name].rows(), sep="\n", flush=True)

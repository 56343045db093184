from tests.papers import chen, lin, wang, wei, xue

print("| Method | Conditions | The paper | Ours | Wrong |\n|---|---|---|---|---|")
for paper in (wang, xue, wei, chen, lin):
    print(*paper.rows(), sep="\n", flush=True)

"""How long the page's views take on very long and very wide data, and the memory of a PCA.

It also takes the README's screenshot.

python -m benchmarks.views
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import expect

from benchmarks.common import DOCS, best_time, hardware, publish, table
from tests.browser import chromium, press, sign_in
from tests.servers import Server

SHAPES = {"A million features, 30 samples": (10**6, 30), "1,000 features, 50,000 samples": (1000, 50_000)}


def measured_pca(server, dataset):
    """The job, its time, and the most memory of any one of the server's processes."""
    api, began, peak = server.admin, time.perf_counter(), 0
    job = api.submit(dataset, "/jobs/pca")
    while api.get(f"/jobs/{job}").json()["state"] in ("queued", "running"):
        peak = max(peak, *(one.memory_info().rss for one in server.family() if psutil.pid_exists(one.pid)))
        time.sleep(0.2)
    return api.finish(job), f"{time.perf_counter() - began:.0f} s, {peak / 2**20:.0f} MiB"


def add_symbols_and_sets(api, dataset, n_features):
    """Gives the collection."""
    symbols = "id,symbol\n" + "".join(f"X{k + 1},GENE{k}\n" for k in range(n_features))
    api.put(f"/datasets/{dataset}/annotations", files={"annotations": symbols.encode()}).raise_for_status()
    members = np.random.default_rng(1).integers(min(n_features, 20_000), size=(5000, 100))
    gmt = "".join(f"SET_{k}\t" + "".join(f"\tGENE{one}" for one in row) + "\n" for k, row in enumerate(members))
    return api.post("/gene-sets", files={"gmt": gmt.encode()}).raise_for_status().json()["id"]


def column_for(server, folder, n_features, n_samples):
    api, rng = server.admin, np.random.default_rng(0)
    dataset = api.simulate(example=3, n=n_samples, p=n_features)
    pd.DataFrame({"group": rng.choice(["A", "B"], n_samples)}, [f"S{i + 1}" for i in range(n_samples)]).to_csv(
        folder / "sheet.csv"
    )
    api.put(f"/datasets/{dataset}/samples", files={"samples": (folder / "sheet.csv").read_bytes()}).raise_for_status()
    components, cost = measured_pca(server, dataset)
    options = {"response": "group", "contrast": ["A", "B"], "top": 30}
    job = f"/jobs/{api.screen(dataset, **options)}"
    collection, second = (
        add_symbols_and_sets(api, dataset, n_features),
        api.screen(dataset, **options | {"exclude": "S1"}),
    )
    two, of_set = f"first_job={job[6:]}&second_job={second}", f"collection={collection}&gene_set=SET_7"
    pasted = "+".join(f"GENE{k}" for k in range(0, 1000, 5))
    paths = {
        "The PCA's figure": f"/jobs/{components}/sample-figure?colour=group&format=json",
        "Spread and gaps": f"/jobs/{components}/sample-figure?kind=spread",
        "The first sentence": f"{job}/summary?top=30",
        "A page of the table, by effect": f"{job}/results?limit=25&sort=effect&direction=up",
        "The volcano": f"{job}/figure?top=30",
        "The heat map": f"{job}/figure?kind=heatmap&top=30",
        "A gene": f"{job}/figure?kind=feature&feature=X5",
        "A search for 200 symbols": f"{job}/results?limit=25&search={pasted}",
        "The volcano, with chosen names and a set": f"{job}/figure?format=json&names=GENE5,GENE900&{of_set}",
        "5,000 gene sets, as a table": f"{job}/gene-sets?limit=10&collection={collection}",
        "The same as a figure": f"{job}/figure?kind=gene_sets&collection={collection}",
        "The genes of a set": f"{job}/results?limit=25&{of_set}",
        "Replication": f"/replication?{two}",
        "Its figure": f"/replication/figure?{two}",
        "The samples' guessed groups": f"/datasets/{dataset}/samples",
    }
    requests = {"The form's preview": lambda: api.post("/jobs/preview", json={"dataset": dataset, **options})}
    requests |= {name: lambda path=path: api.get(path) for name, path in paths.items()}
    times = {
        name: f"{best_time(lambda send=send: send().raise_for_status(), 2)[0]:.1f} s" for name, send in requests.items()
    }
    return {"The PCA job, and its largest process": cost} | times


def take_screenshot(server):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 1130})
        sign_in(page, server.url, server.new_user(name="analyst").token)
        press(page, "Load the demo")
        press(page, "Run")
        expect(page.locator("main .picture img[alt^=Heat], main .picture img[alt^=Volcano]")).to_have_count(2)
        expect(page.get_by_role("region", name="Ranked features")).to_be_visible()
        page.screenshot(path=DOCS / "screenshot.png")


def main():
    columns = []
    for shape in SHAPES.values():
        with tempfile.TemporaryDirectory() as folder, Server(folder, "--workers", "2") as server:
            columns.append(column_for(server, Path(folder), *shape))
            if len(columns) == len(SHAPES):
                take_screenshot(server)
    publish(
        "performance.md",
        "views",
        table([f"On {hardware()}", *SHAPES], [[name, *(one[name] for one in columns)] for name in columns[0]]),
    )


if __name__ == "__main__":
    main()

"""All that a store holds, as one key sees it."""

KEYS = "anonymous:a,lab:b"


def everything(client):
    jobs = client.get("/v1/jobs", params={"limit": 500}).json()["jobs"]
    return {
        job["id"]: [job, *(client.get(job["links"][part]).json() for part in ("request", "result"))] for job in jobs
    }


def stored_data(client):
    """By path: each region of each dataset, and each version of each collection of one region."""
    paths = []
    for dataset in client.get("/v1/datasets").json()["datasets"]:
        paths += [f"/v1/datasets/{dataset['id']}?region={region}" for region in dataset["regions"] or [""]]
    for collection in client.get("/v1/collections").json()["collections"]:
        path = f"/v1/collections/{collection['name']}"
        paths += [path, *(f"{path}/data?version={version['number']}" for version in collection["versions"])]
    return {path: client.get(path).raise_for_status().json() for path in paths}

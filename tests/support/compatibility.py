"""The changes to an OpenAPI document that would break a client of the earlier one."""

_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(old, new):
    found, compared = [], {}

    def resolved(document, schema):
        return document["components"]["schemas"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    def options(document, schema):
        schema = resolved(document, schema)
        return (
            [inner for option in schema["anyOf"] for inner in options(document, option)]
            if "anyOf" in schema
            else [schema]
        )

    def faults(before, after, is_request):
        key = (before.get("$ref"), after.get("$ref"), is_request)
        if None in key or key not in compared:
            # A schema may hold itself.
            compared[key] = []
            compared[key] = list(of_unions(options(old, before), options(new, after), is_request))
        return compared[key]

    def of_unions(befores, afters, is_request):
        for before in befores:
            yield from min((list(of_one(before, after, is_request)) for after in afters), key=len)
        # A new kind of object comes only with a new kind of request. A null or another type is a surprise.
        if not is_request and (added := {a.get("type") for a in afters} - {b.get("type") for b in befores}):
            yield f"may now be {added}"

    def of_one(before, after, is_request):
        if before.get("type") != after.get("type") or before.get("const") != after.get("const", before.get("const")):
            yield from ["has another type"] * 100
            return
        required, was_required = set(after.get("required", ())), set(before.get("required", ()))
        filled_in = {name for name, schema in after.get("properties", {}).items() if schema.get("x-filled-in")}
        if changed := required - was_required if is_request else was_required - required - filled_in:
            yield f"{'now needs' if is_request else 'may lack'} {changed}"
        if is_request and "enum" in after and not set(before.get("enum", [None])) <= set(after["enum"]):
            yield "has fewer choices"
        for bound, sign in (
            (*((name, 1) for name in _FLOORS), *((name, -1) for name in _CEILINGS)) if is_request else ()
        ):
            if bound in after and (bound not in before or sign * (after[bound] - before[bound]) > 0):
                yield f"has a tighter {bound}"
        for name, schema in before.get("properties", {}).items():
            own = after.get("properties", {}).get(name)
            yield from (f"{name} {fault}" for fault in (faults(schema, own, is_request) if own else ["is gone"]))
        for part in ("items", "additionalProperties"):
            if isinstance(before.get(part), dict) and isinstance(after.get(part), dict):
                yield from faults(before[part], after[part], is_request)

    def of_content(before, after, is_request):
        for media, content in before.get("content", {}).items():
            own = after.get("content", {}).get(media)
            yield from (
                faults(content.get("schema", {}), own.get("schema", {}), is_request)
                if own is not None
                else [f"lacks {media}"]
            )

    def of_operation(before, after):
        if before["operationId"] != after.get("operationId"):
            yield "is gone, or has another ID"
            return
        was, now = ({(p["in"], p["name"]): p for p in each.get("parameters", ())} for each in (before, after))
        yield from (f"lacks {key}" for key in was.keys() - now.keys())
        yield from (
            f"needs {key}" for key, p in now.items() if p.get("required") and not was.get(key, {}).get("required")
        )
        for key in was.keys() & now.keys():
            yield from faults(was[key]["schema"], now[key]["schema"], True)
        yield from of_content(before.get("requestBody", {}), after.get("requestBody", {}), True)
        for status, reply in before["responses"].items():
            # A request comes back in the form in which it was posted, so it may widen as requests may.
            is_echo = (before["operationId"], status) == ("get_request", "200")
            yield from of_content(reply, after["responses"].get(status, {}), is_echo)

    for path, methods in old["paths"].items():
        for method, operation in methods.items():
            found += {
                f"{method} {path}: {fault}"
                for fault in of_operation(operation, new["paths"].get(path, {}).get(method, {}))
            }
    return found

"""What a forked process finds done already, as it takes longer than most tests."""

import gc
from importlib import import_module

from monitor.web.rendering import templates

for module in (
    "alembic.ddl",
    "monitor.cli.daemon",
    "monitor.daemon",
    "scipy.interpolate",
    "scipy.stats",
    "sqlalchemy.dialects.postgresql.psycopg",
    "sqlalchemy.dialects.sqlite",
    "tests.support.forked",
    "uvicorn.protocols.http.auto",
):
    import_module(module)
for name in templates.list_templates():
    templates.get_template(name)
gc.freeze()  # or each fork would copy all of this when it collects

"""Make a forecast file out of the fields of stored ones."""

from collections.abc import Mapping

from auxstage.converters import met
from auxstage.converters.met.content import Content
from auxstage.deployment.deployment import Deployment
from auxstage.products import stored_files
from auxstage.selection.products import File


def join_and_store(
    deployment: Deployment, recipe: str, content: Content, file_class: str, sources: Mapping[File, Content]
) -> File:
    """Store, under a recipe, a file with `content`, whose fields are copied from `sources`."""
    with deployment.store.scratch() as scratch:
        inputs = [(deployment.fetch(file, scratch), its_content) for file, its_content in sources.items()]
        output = deployment.isolation.run(met.join, content, file_class, inputs, scratch)
        return stored_files.store_by_recipe(deployment, [(recipe, output)])[recipe]

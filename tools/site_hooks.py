"""MkDocs hooks that make a website of pages written as plain Markdown.

- The navigation follows the tables of docs/README.md. A page that is missing there fails the build.
- A file outside docs/ that a page links to becomes a page under project/, so one link serves on GitHub too.
- The library's page gains a reference, generated from the docstrings of `millifix.__all__`.
"""

import ast
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

LIBRARY_PAGE = "reference/library.md"
PROJECT_PAGES = {
    "Overview": "README.md",
    "Changelog": "CHANGELOG.md",
    "Contributing": "CONTRIBUTING.md",
    "Security": "SECURITY.md",
}
PICTURES = (".png", ".jpg", ".svg")
LOCAL_LINK = re.compile(r"\]\(([^\s:#)]+)(#[^\s)]*)?\)")
PAGE_LINK = re.compile(r"\[([^\]]+)\]\((\w[\w/-]*\.md)\)")


def on_config(config):
    index = Path(config.docs_dir, "README.md").read_text("utf-8")
    project = [{title: site_path(path)} for title, path in PROJECT_PAGES.items()]
    config.nav = [{"Home": "README.md"}, *navigation(index), {"The project": project}]


def navigation(index):
    """Each heading of the index is a section, which holds the pages that its table lists."""
    sections = re.split(r"^## ", index, flags=re.MULTILINE)[1:]
    return [{each.partition("\n")[0]: pages} for each in sections if (pages := listed_pages(each))]


def listed_pages(section):
    """Text in a row's first cell starts a group of pages, and an empty first cell continues the group."""
    groups = []
    for first_cell, rest in re.findall(r"^\|(.*?)\|(.*)", section, flags=re.MULTILINE):
        if link := PAGE_LINK.match(first_cell.strip()):
            groups.append((link[1], [link]))
        elif (link := PAGE_LINK.match(rest.strip())) and first_cell.strip():
            groups.append((first_cell.strip(), [link]))
        elif link:
            groups[-1][1].append(link)
    return [
        {title: [{link[1]: link[2]} for link in links] if len(links) > 1 else links[0][2]}
        for title, links in groups
    ]


def site_path(path):
    """Where a file of the repository appears among the site's pages."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    visible = re.sub(r"(^|/)\.", r"\1", path)  # web servers hide names that start with a dot
    return f"project/{visible}" if path.endswith((".md", *PICTURES)) else f"project/{visible}.md"


def on_files(files, config):
    """Add every file that can be reached by links, and point the links at the site's own copies."""
    root = Path(config.docs_dir).parent
    pending = [f"docs/{page.src_uri}" for page in files.documentation_pages()] + [*PROJECT_PAGES.values()]
    seen = set(pending)
    while pending:
        path = pending.pop()
        content, targets = page_of(root, path)
        pending += sorted(targets - seen)
        seen |= targets
        if path.startswith("docs/"):
            files.get_file_from_path(site_path(path)).content_string = content
        else:
            listed = InclusionLevel.INCLUDED if path in PROJECT_PAGES.values() else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, site_path(path), content=content, inclusion=listed))


def page_of(root, path):
    """Return what the site shows for a file or folder, and the paths outside docs/ to which that links."""
    source = root / path
    if path.endswith(PICTURES):
        return source.read_bytes(), set()
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir() if not each.name.startswith((".", "__")))
        items = [f"- [`{name}`]({source.name}/{name})" for name in names]
        return relinked("\n".join([f"# {path}/", "", *items]), root, path)
    text = source.read_text("utf-8")
    if path.endswith(".md"):
        return relinked(text, root, path)
    unsearched = "---\nsearch: {exclude: true}\n---"
    return f"{unsearched}\n# {path}\n\n`````{source.suffix.lstrip('.')}\n{text}\n`````\n", set()


def relinked(markdown, root, path):
    targets = set()

    def relink(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[1]))
        if target.startswith(("..", "/")) or not (root / target).exists():
            return link[0]  # MkDocs reports it
        if not target.startswith("docs/"):
            targets.add(target)
        relative = posixpath.relpath(site_path(target), posixpath.dirname(site_path(path)) or ".")
        return f"]({relative}{link[2] or ''})"

    return LOCAL_LINK.sub(relink, markdown), targets


def on_page_markdown(markdown, page, config, **_):
    if page.file.src_uri != LIBRARY_PAGE:
        return markdown
    names = public_names(Path(config.docs_dir).parent)

    def link(code):
        return f"[{code[0]}][{names[code[1]]}]" if code[1] in names else code[0]

    linked = re.sub(r"(?<![\[`])`(\w+)`", link, markdown)
    return "\n\n".join([linked, *(f"::: {path}" for path in names.values())])


def public_names(root):
    """Return where each is defined, since `millifix.locate` alone would name a module."""
    tree = ast.parse((root / "millifix/__init__.py").read_bytes())
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom)]
    paths = {alias.name: f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    return {name: paths[name] for name in sorted(paths, key=str.lower)}

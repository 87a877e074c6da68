"""The site's configuration. Neither building it nor reading it needs a network."""

import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert_to_element

import pmc_cvx

project, release = "pmc_cvx", pmc_cvx.__version__
copyright = "The pmc_cvx contributors"

SOURCE_LINK = re.compile(r"\]\(\.\./((?:pmc_cvx|benchmarks|tests)/[\w/]+\.py|examples/\w+\.m)\)")

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "example_extensions": {".py"},
    "within_subsection_order": lambda name: (not name.startswith("tutorial"), name),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "capture_repr": (),
}
suppress_warnings = ["config.cache"]  # The order above is a function, which cannot be cached.
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")

html_theme, html_title = "furo", project
html_static_path, html_css_files = ["_static"], ["site.css"]
html_math_renderer = "mathml"


def write_mathml(writer, node):
    """Write a formula as MathML, which browsers draw with no script."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    element = convert_to_element(node.astext(), display=display)
    for name in element.iter("mi"):
        if name.text in ("log", "exp"):
            name.set("class", "function")
    # The converter leaves character references in the text, so they must not be escaped again.
    markup = ElementTree.tostring(element, encoding="unicode").replace("&amp;#", "&#")
    writer.body.append(f'<div class="formula">{markup}</div>' if display == "block" else markup)
    raise nodes.SkipNode


def link_to_gallery(text):
    """Turn a link to an example's script into one to its page, which shows the output."""
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1.rst)", text)


def link_to_source(text):
    """Turn each link to a source file into one to a page that shows it, and not a download."""
    return SOURCE_LINK.sub(lambda found: f"](/{page_of(found[1])})", text)


def page_of(file):
    """Return the page that shows a source file."""
    return f"generated/source/{file.replace('/', '-')}.rst"


def write_source_pages(app):
    """Write a page for each source file that the manual links to."""
    for page in Path(app.srcdir).glob("*.md"):
        for file in SOURCE_LINK.findall(page.read_text(encoding="utf-8")):
            language = "python" if file.endswith(".py") else "matlab"
            title = f"``{file}``"
            lines = [":orphan:", "", title, "=" * len(title), ""]
            lines += [f".. literalinclude:: /../{file}", f"   :language: {language}", ""]
            target = Path(app.srcdir, page_of(file))
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text("\n".join(lines), encoding="utf-8")


def rewrite_links(app, page, source):
    """Apply both changes of links to a page."""
    source[0] = link_to_source(link_to_gallery(source[0]))


def setup(app):
    """Register the functions above."""
    app.connect("builder-inited", write_source_pages)
    app.connect("source-read", rewrite_links)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))

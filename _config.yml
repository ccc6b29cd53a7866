title: Household transmission of influenza
author: The hhtrans contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, dist, data, src, tests, tools, benchmark, "**.ipynb_checkpoints"]

# The notebook cache cannot see changes in src/, so tools/results.py takes its place.
execute:
  execute_notebooks: force
  stderr_output: error

latex:
  use_jupyterbook_latex: false  # its extension would stop pages being read side by side

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath, substitution]

sphinx:
  extra_extensions:
    - sphinx-mathjax-offline
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_codeautolink
  local_extensions:
    tools.api_links: .
    tools.citing: .
    tools.deposit: .
    tools.exhibits: .
    tools.gather: .
    tools.obtaining: .
    tools.running: .
    tools.scorecard: .
    tools.site: .
  config:
    autodoc_member_order: bysource
    autodoc_typehints: none
    codeautolink_concat_default: true
    default_role: literal
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_show_copyright: false
    myst_heading_anchors: 3
    napoleon_use_ivar: true
    napoleon_use_param: false
    nb_execution_show_tb: true
    nb_merge_streams: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    numfig_format: {figure: Figure %s, table: Table %s}

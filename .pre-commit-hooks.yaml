- id: lvsym-verify
  name: lvsym verify
  description: Stop a commit whose notes hold a refuted equation.
  entry: lvsym verify --lenient
  language: python
  files: '(?i)\.(tex|md|rmd|qmd|ipynb)$'
  require_serial: true
- id: lvsym-verify-strict
  name: lvsym verify (strict)
  description: Stop a commit whose notes hold a refuted or an undecided equation.
  entry: lvsym verify
  language: python
  files: '(?i)\.(tex|md|rmd|qmd|ipynb)$'
  require_serial: true

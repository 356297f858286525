# For conda users, from the root of the checkout: conda env create -f environment.yml
# This repeats the dependencies in pyproject.toml. A test keeps the two files in step.
name: bvm-workbook
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.14
  # The library
  - cloudpickle>=3.0
  - corner>=2.2.3
  - emcee>=3.1
  - h5netcdf>=1.3
  - h5py>=3.11
  - matplotlib-base>=3.9
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - scipy>=1.15
  - tqdm>=4.66
  - xarray>=2025.1
  - xlrd>=2.0
  # The notebooks
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - nbformat>=5.10
  - papermill>=2.6
  - psutil>=5.7
  # The tests
  - arviz>=0.23
  - distributed>=2025.1
  - hypothesis>=6.100
  - loky>=3.4
  - mypy>=1.11
  - nbval>=0.11
  - pint>=0.24.4
  - pytest>=8.4
  - pytest-xdist>=3.6
  - python-build>=1.2
  - pyyaml>=6.0
  - ruff>=0.9
  - pip
  - pip:
      - playwright>=1.45  # conda-forge's package of this name is the Node.js one
      - -e .

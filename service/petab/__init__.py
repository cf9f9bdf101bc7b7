"""PEtab problems as fit requests, and declarations as SBML."""

from .evaluate import FormulaValues

Calculator = FormulaValues
Solver = FormulaValues
numbers_of = FormulaValues

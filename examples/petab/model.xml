<?xml version='1.0' encoding='UTF-8'?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="two_places">
    <listOfCompartments>
      <compartment id="population" size="1" constant="true" />
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="population" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="I" compartment="population" initialAmount="2.0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
      <species id="R" compartment="population" initialAmount="0.0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" />
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" constant="true" value="0.5" />
      <parameter id="gamma" constant="true" value="0.3" />
      <parameter id="people" constant="true" value="1000.0" />
      <parameter id="N" constant="true" />
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="S">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>people</ci>
            <apply>
              <minus />
              <ci>I</ci>
            </apply>
          </apply>
        </math>
      </initialAssignment>
      <initialAssignment symbol="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus />
            <ci>S</ci>
            <ci>I</ci>
            <ci>R</ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfReactions>
      <reaction id="flow_1" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>beta</ci>
              <ci>S</ci>
              <ci>I</ci>
              <apply>
                <divide />
                <cn>1</cn>
                <ci>people</ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="flow_2" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true" />
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true" />
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times />
              <ci>gamma</ci>
              <ci>I</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>

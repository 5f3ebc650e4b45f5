//! Reaction networks in SBML.

use crate::{assert_no_notes, assert_values, ok, refused, study};

const MATH: &str = "<math xmlns=\"http://www.w3.org/1998/Math/MathML\">";

/// Molecules arrive in pairs at the rate 3, and each decays at the rate 1/2.
fn network() -> String {
    format!(
        r#"<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model>
<listOfFunctionDefinitions><functionDefinition id="product">{MATH}<lambda>
  <bvar><ci>X</ci></bvar><bvar><ci>k</ci></bvar><apply><times/><ci>X</ci><ci>k</ci></apply>
</lambda></math></functionDefinition></listOfFunctionDefinitions>
<listOfCompartments><compartment id="cell" size="2"/><compartment id="outside"/></listOfCompartments>
<listOfSpecies>
  <species id="X" compartment="cell" initialConcentration="7" hasOnlySubstanceUnits="false"/>
  <species id="source" compartment="outside" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="true"/>
  <species id="twice" compartment="cell" hasOnlySubstanceUnits="true"/>
</listOfSpecies>
<listOfParameters><parameter id="k" value="1"/><parameter id="start"/></listOfParameters>
<listOfInitialAssignments>
  <initialAssignment symbol="X">{MATH}<ci> start </ci></math></initialAssignment>
  <initialAssignment symbol="start">{MATH}<cn type="rational">5<sep/>2</cn></math></initialAssignment>
</listOfInitialAssignments>
<listOfRules><assignmentRule variable="twice">{MATH}<apply><times/><cn>4</cn><ci>X</ci></apply></math></assignmentRule></listOfRules>
<listOfReactions>
  <reaction id="arrive" reversible="false">
    <listOfReactants><speciesReference species="source" stoichiometry="1"/></listOfReactants>
    <listOfProducts><speciesReference species="X" stoichiometry="2"/></listOfProducts>
    <kineticLaw>{MATH}<apply><times/><ci>k</ci><cn type="e-notation">1<sep/>-1</cn></apply></math>
      <listOfLocalParameters><localParameter id="k" value="30"/></listOfLocalParameters></kineticLaw>
  </reaction>
  <reaction id="decay" reversible="false">
    <listOfReactants><speciesReference species="X" stoichiometry="1"/></listOfReactants>
    <kineticLaw>{MATH}<apply><ci>product</ci><ci>k</ci><ci>X</ci></apply></math></kineticLaw>
  </reaction>
</listOfReactions></model></sbml>"#
    )
}

#[test]
fn every_kind_of_name_has_its_meaning() {
    let mut study = study(network());
    assert_no_notes(&mut study);
    let mean = 12.0 - 7.0 * (-1f64).exp();
    assert_values(study.transient(&[2.0], &[]), &[mean, 0.0, 2.0 * mean]);
    assert_values(study.steady(&["X", "variance(X)"]), &[12.0, 18.0]);
    study.set("k", 2.0);
    assert_values(study.steady(&["X"]), &[6.0]);
}

#[test]
fn the_functions_of_mathml() {
    let x = 0.4f64;
    for (name, arguments, value) in [
        ("quotient", &[-7.0, 2.0][..], -3.0),
        ("rem", &[-7.0, 2.0], -1.0),
        ("rem", &[7.0, -3.0], 1.0),
        ("sinh", &[x], x.sinh()),
        ("sech", &[x], x.cosh().recip()),
        ("coth", &[x], x.tanh().recip()),
        ("tanh", &[1e4], 1.0),
        ("tanh", &[1e-14], 1e-14),
        ("sinh", &[-1e-14], -1e-14),
        ("arcsinh", &[1e-14], 1e-14),
        ("arcsinh", &[-1e9], (-1e9f64).asinh()),
        ("arctanh", &[1e-14], 1e-14),
        ("cot", &[x], x.tan().recip()),
        ("arccsch", &[x], x.recip().asinh()),
        ("arcsech", &[x], x.recip().acosh()),
        ("arctanh", &[x], x.atanh()),
        ("arcsec", &[2.5], x.acos()),
    ] {
        let arguments = String::from_iter(arguments.iter().map(|it| format!("<cn>{it}</cn>")));
        let formula = format!("<apply><{name}/>{arguments}</apply>");
        let text = network().replace("<cn>4</cn>", &formula);
        assert_values(study(text).transient(&[0.0], &["twice"]), &[2.5 * value]);
    }
}

#[test]
fn a_rule_without_a_formula_does_nothing_and_constraints_are_not_passed_over_in_silence() {
    let constraint = format!("<constraint>{MATH}<true/></math></constraint>");
    let mut study = study(network().replace(
        "</listOfRules>",
        &format!("<assignmentRule variable=\"k\"/></listOfRules><listOfConstraints>{constraint}</listOfConstraints>"),
    ));
    assert_values(study.steady(&["X"]), &[12.0]);
    assert!(ok(study.notes())[0].contains("constraints are not checked"));
}

#[test]
fn what_has_no_chain_is_refused_by_name() {
    for (old, new, words) in [
        (
            "id=\"decay\" reversible=\"false\"",
            "id=\"decay\"",
            "`decay` is `reversible`",
        ),
        (
            "id=\"decay\"",
            "id=\"decay\" fast=\"true\"",
            "`decay` is `fast`",
        ),
        (
            "<listOfRules>",
            "<listOfRules><rateRule variable=\"k\"/>",
            "`<rateRule>` `k`",
        ),
        (
            "</model>",
            "<listOfEvents><event id=\"reset\"/></listOfEvents></model>",
            "`<event>` `reset`",
        ),
        ("5<sep/>2", "5<sep/>4", "whole number"),
        (
            "stoichiometry=\"2\"",
            "stoichiometry=\"0.5\"",
            "the change of `X`",
        ),
        ("<ci> start </ci>", "<ci>X</ci>", "in terms of itself"),
        (
            "<ci>product</ci><ci>k</ci>",
            "<ci>product</ci><ci>kk</ci>",
            "unknown identifier `kk`",
        ),
        (
            "<ci>product</ci><ci>k</ci>",
            "<ci>product</ci><csymbol definitionURL=\"http://www.sbml.org/sbml/symbols/time\"/>",
            "`time`",
        ),
        (
            "level=\"3\"",
            "level=\"3\" xmlns:comp=\"urn:comp\" comp:required=\"true\"",
            "`comp`",
        ),
    ] {
        refused(&network().replace(old, new), words);
    }
}

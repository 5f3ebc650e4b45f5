//! Formats that are recognised and not read.

use kronmark::ErrorKind;

use crate::{assert_error, study};

#[test]
fn each_is_named_with_what_to_do() {
    for (text, name, advice) in [
        (
            "mttf = 10;\nSPN Model {\n  place up( tokens= 1 );\n}",
            "Mercury script",
            "eDSPN",
        ),
        (
            "RBD Model{\n  block a( MTTF = 1 );\n}",
            "Mercury script",
            "eDSPN",
        ),
        (
            "<project><org.modcs.tools.spn.model.EDSPN/></project>",
            "Mercury project",
            "eDSPN",
        ),
        (
            "<?xml version=\"1.0\"?>\n<Snoopy version=\"2\"><netclass/></Snoopy>",
            "Snoopy",
            "ANDL",
        ),
        ("<net netclass=\"SCPN\"/>", "`SCPN`", "eDSPN"),
        (
            "<net xmlns=\"http://pdv.cs.tu-berlin.de/TimeNET/schema/SCPN\"/>",
            "`SCPN`",
            "eDSPN",
        ),
        (
            "-- FILE model.TN\nNET_TYPE: eDSPN\nPLACES: 2",
            "`.TN`",
            "`.xml`",
        ),
        (
            "colspn [m] {\ncolorsets: C = {1..3};\nplaces: C p = 1`all;",
            "CANDL",
            "unfold",
        ),
        (
            "spn [m] {\nconstants:\ncolorsets: C = {1..3};\nplaces: C p = 1`all;",
            "CANDL",
            "unfold",
        ),
        ("|256\n%\n|\n", "`.def`", "`.net`"),
        ("<workspaceElements/>", "CPN Tools", "GreatSPN"),
        (
            "r = 1.0;\nP = (think, r).Q;\nQ = (use, infty).P;\nP <use> Q",
            "PEPA",
            "-importpepa",
        ),
        (
            "# Verbose true\npn net(int N) := {\n  place p;\n};",
            "SMART",
            "`.spn`",
        ),
        (
            "// Exported by storm\n@type: CTMC\n@parameters\n",
            "`.drn`",
            "PRISM or JANI",
        ),
        ("2 2\n0 1 0.5 fail\n1 0 2\n", "`.tra`", "PRISM or JANI"),
        ("ctmc\n0 1 0.5\n1 0 2\n", "`.tra`", "PRISM or JANI"),
        (
            "STATES 2\nTRANSITIONS 2\n1 2 0.5\n2 1 2\n",
            "`.tra`",
            "PRISM or JANI",
        ),
        (
            "ma\nmodule m\nx : bool;\n<> x -> 1 : true;\nendmodule",
            "`ma` models",
            "`ctmc`",
        ),
        ("<html/>", "no known format", "PNML"),
    ] {
        for words in [name, advice] {
            assert_error(study(text).places(), ErrorKind::Input, words);
        }
    }
}

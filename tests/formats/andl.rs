//! ANDL.

use kronmark::Format;

use crate::{assert_no_notes, assert_reads_back, assert_values, count, noted, ok, refused, study};

/// A queue of at most two, which is filled at rate 1 and from which each job leaves at rate 2.
pub const ANDL: &str = "/* By hand. */ gspn [ a queue-2 ] {
functions:
constants:
  all:
    int C = 2;
    double mu = 2; // per job
places:
  discrete:
    queue = 0;
    done = 0;
transitions:
  stochastic:
    arrive : [queue < C] : [queue + 1] : 1;
    serve :: [queue - 1] & [done + 1] : MassAction(mu);
  immediate:
    leave : [done >= 1] : [done - done] : 1;
}
rewards [ cost ] { queue > 1 : 3; [serve] true : 0.5; }
";

fn changed(old: &str, new: &str) -> String {
    assert!(ANDL.contains(old));
    ANDL.replace(old, new)
}

#[test]
fn rates_rewards_and_constants() {
    // It holds 0, 1 or 2 as 8 : 4 : 1.
    let mut queue = study(ANDL);
    assert_values(queue.steady(&["queue", "cost"]), &[6.0 / 13.0, 9.0 / 13.0]);
    assert_no_notes(&mut queue);
    assert_reads_back(&mut queue, &["cost"]);
    queue.set("C", 1.0);
    assert_values(queue.steady(&["queue"]), &[1.0 / 3.0]);

    let single = changed("MassAction(mu)", "mu");
    assert_values(study(single).steady(&["queue"]), &[4.0 / 7.0]);
    let sets = changed("all:", "valuesets[Main:Fast]").replace("mu = 2", "mu = [2:9]");
    assert_values(study(&sets).steady(&["queue"]), &[6.0 / 13.0]);
    noted(&sets, "`Main`");
    let observed = changed("1;\n}", "1;\nobservers: place: int twice = 2 * queue; }");
    assert_values(study(observed).steady(&["twice"]), &[12.0 / 13.0]);
    refused(&changed("int C = 2", "int C"), "`C` has no value");
    refused(&changed("int C = 2", "int C = 5 / 2"), "whole number");
}

#[test]
fn conditions_and_updates() {
    let states = |transition: &str| {
        count(&mut study(format!(
            "pn {{ places: p = 1; q = 5; transitions: t : {transition}; }}"
        )))
    };
    assert_eq!(states(": [q - 2]"), 3);
    assert_eq!(states("[q >= 3] & [p] : [q - 1]"), 4);
    assert_eq!(states("[1 <= p < 4] : [p + 1]"), 4);
    assert_eq!(states("[p = 1] : [p + 1]"), 2);
    assert_eq!(states(": [q = 2] & [p - 1] & [p + 1]"), 2);
    assert_eq!(states(": [q - p] & [p + p]"), 3);
}

#[test]
fn mass_action_counts_the_ways_to_pick_tokens() {
    let text = "spn { places: a = 4; b = 3; c = 2;
        transitions: t : [b >= 1] & [c < 9] & [c] : [a - 2] & [a + 2] : 2 * MassAction(0.25); }";
    assert_values(study(text).steady(&["throughput(t)"]), &[9.0]);
    noted(text, "ways to pick");
    for (condition, taken, ways) in [
        ("a >= 1", "[a - 1]", 4.0),
        ("a >= 1", "[a - 2]", 6.0),
        ("a >= 3", "[a - 2]", 4.0),
        ("a > 1", "[a - 1]", 6.0),
        ("a = 4", "[a - 1]", 1.0),
        ("a < 9", "[a - 1] & [a - 1]", 6.0),
    ] {
        let given = taken.replace('-', "+");
        let text = format!(
            "spn {{ places: a = 4; transitions: t : [{condition}] : {taken} & {given} : MassAction(1); }}"
        );
        assert_values(study(text).steady(&["throughput(t)"]), &[ways]);
    }
}

#[test]
fn delays_and_refusals() {
    let fixed = changed("immediate:", "deterministic:");
    assert!(ok(study(fixed).export(Format::Spn)).contains("delay 1"));
    noted(&changed("done] : 1;", "done] : 0;"), "never fires");
    refused(
        &changed("immediate:", "scheduled:"),
        "scheduled transitions are not supported",
    );
    refused(
        &changed("discrete:", "continuous:"),
        "continuous places are not supported",
    );
    refused(
        &changed("functions:", "functions: f(x) = x;"),
        "functions are not supported",
    );
    refused(
        &changed("[queue + 1]", "[queue = 0] & [queue + 1]"),
        "adding to it at once",
    );
    refused(
        &changed("[queue + 1]", "[quue + 1]"),
        "did you mean `queue`?",
    );
    refused(&changed("By hand. */", "*/ spn { /*"), "not closed");
}

//! Finds, among very many rules, those that a local state may enable.

use crate::relation::{Relation, Rule, Window};

/// An interval tree over the [`Window`] of each rule.
pub(crate) struct WindowIndex {
    /// The rules without a window.
    anywhere: Vec<Rule>,
    /// For each coordinate, its rules by the starts of their windows. The middle entry of each
    /// stretch that bisection meets has the greatest end in that stretch.
    trees: Vec<Vec<TreeEntry>>,
}

#[derive(Clone, Copy)]
struct TreeEntry {
    window: Window,
    rule: Rule,
    greatest_end: i64,
}

impl WindowIndex {
    pub fn new(relation: &impl Relation, rules: &[Rule]) -> Self {
        let (mut anywhere, mut entries) = (Vec::new(), Vec::new());
        for &rule in rules {
            match relation.window(rule) {
                Some(window) => entries.push(TreeEntry {
                    window,
                    rule,
                    greatest_end: window.most,
                }),
                None => anywhere.push(rule),
            }
        }
        entries.sort_by_key(|it| (it.window.coordinate, it.window.least));
        let trees = entries.chunk_by_mut(|a, b| a.window.coordinate == b.window.coordinate);
        let tree = |entries: &mut [TreeEntry]| {
            note_ends(entries);
            entries.to_vec()
        };
        let trees = trees.map(tree).collect();
        Self { anywhere, trees }
    }

    /// All that may be enabled where each coordinate has this `value`.
    pub fn candidates(&self, value: impl Fn(usize) -> i64) -> Vec<Rule> {
        let mut found = self.anywhere.clone();
        for tree in &self.trees {
            stab(tree, value(tree[0].window.coordinate), &mut found);
        }
        found
    }
}

fn note_ends(entries: &mut [TreeEntry]) -> i64 {
    let (before, [middle, after @ ..]) = entries.split_at_mut(entries.len() / 2) else {
        return i64::MIN;
    };
    middle.greatest_end = (middle.window.most).max(note_ends(before).max(note_ends(after)));
    middle.greatest_end
}

fn stab(entries: &[TreeEntry], value: i64, found: &mut Vec<Rule>) {
    if let (before, [middle, after @ ..]) = entries.split_at(entries.len() / 2)
        && value <= middle.greatest_end
    {
        stab(before, value, found);
        if middle.window.least <= value {
            found.extend((value <= middle.window.most).then_some(middle.rule));
            stab(after, value, found);
        }
    }
}

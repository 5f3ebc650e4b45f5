//! A fault tree as a graph, with its spare modules, and the checks that it has one meaning.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::parse::{Declared, GateKind, Statements, Word, gate_kind};
use crate::error::{Error, Result};
use crate::formats::SourceFile;
use crate::formats::limits::{NESTING, too_deep};
use crate::formats::suggestions::unknown;

#[derive(Clone)]
pub struct TreeElement<'a> {
    pub name: Word<'a>,
    /// `None` for a basic event.
    pub kind: Option<GateKind<'a>>,
    /// The kind of a gate as it is written.
    pub kind_name: &'a str,
    pub keys: HashMap<String, Word<'a>>,
    pub inputs: Vec<usize>,
    /// Those that [imply](FaultTree::imply_dependents) its failure.
    pub triggers: Vec<usize>,
    /// The gates with an output of which it is an input, with the events that it implies; and the other
    /// gates.
    pub parents: Vec<usize>,
    pub watchers: Vec<usize>,
    /// The input of a spare gate that stands for its module, unless it is always active.
    pub module: Option<usize>,
}

/// Its elements are in an order in which each gate with an output follows its inputs.
pub struct FaultTree<'a> {
    pub source: &'a SourceFile,
    pub elements: Vec<TreeElement<'a>>,
    pub top: usize,
}

impl<'a> FaultTree<'a> {
    pub fn new(source: &'a SourceFile, statements: Statements<'a>) -> Result<Self> {
        let mut positions = HashMap::new();
        for (at, (name, _)) in statements.elements.iter().enumerate() {
            if positions.insert(name.text, at).is_some() {
                return Err(source.fault(format!("`{}` is declared twice", name.text), &name.span));
            }
        }
        let find = |name: &Word| {
            let error = || {
                source.locate(
                    unknown("element", name.text, positions.keys().copied()),
                    &name.span,
                )
            };
            positions.get(name.text).copied().ok_or_else(error)
        };
        let mut elements = Vec::new();
        for (name, body) in statements.elements {
            let kind_name = if let Declared::Gate(kind, _) = &body {
                kind.text
            } else {
                ""
            };
            let (kind, keys, inputs) = match body {
                Declared::Event(keys) => (None, keys, Vec::new()),
                Declared::Gate(kind, mut inputs) => (
                    Some(gate_kind(source, &kind, &mut inputs)?),
                    HashMap::new(),
                    inputs,
                ),
            };
            elements.push(TreeElement {
                inputs: inputs.iter().map(find).collect::<Result<_>>()?,
                triggers: Vec::new(),
                parents: Vec::new(),
                watchers: Vec::new(),
                module: None,
                name,
                kind,
                kind_name,
                keys,
            });
        }
        let Some(top) = &statements.top else {
            let error = source.fault("this fault tree has no top event", &(0..0));
            return Err(error.with_help("name it, as in `toplevel \"System\";`"));
        };
        let mut tree = Self {
            source,
            elements,
            top: find(top)?,
        };
        tree.drop_inputs_without_output()?;
        tree.sort()?;
        tree.find_modules()?;
        Ok(tree)
    }

    pub fn fault(&self, element: usize, message: impl AsRef<str>) -> Error {
        let name = &self.elements[element].name;
        self.source
            .fault(format!("`{}` {}", name.text, message.as_ref()), &name.span)
    }

    pub fn name(&self, element: usize) -> &'a str {
        self.elements[element].name.text
    }

    pub fn has_output(&self, element: usize) -> bool {
        self.elements[element]
            .kind
            .as_ref()
            .is_none_or(GateKind::has_output)
    }

    pub fn is_spare(&self, element: usize) -> bool {
        matches!(self.elements[element].kind, Some(GateKind::Spare(_)))
    }

    /// The spare gates of which it is an input.
    pub fn claimants(&self, element: usize) -> impl Iterator<Item = usize> {
        self.elements[element]
            .parents
            .iter()
            .copied()
            .filter(|&it| self.is_spare(it))
    }

    /// An element, and every gate with an output above it, from the bottom up.
    pub fn above(&self, element: usize) -> BTreeSet<usize> {
        let (mut found, mut open) = (BTreeSet::new(), vec![element]);
        while let Some(next) = open.pop() {
            if found.insert(next) {
                open.extend(&self.elements[next].parents);
            }
        }
        found
    }

    /// Files hang dependencies and restrictions under a gate, to which they add nothing.
    fn drop_inputs_without_output(&mut self) -> Result<()> {
        if !self.has_output(self.top) {
            return Err(self.fault(self.top, "has no output, so it cannot be the top event"));
        }
        for at in 0..self.elements.len() {
            let mut inputs = self.elements[at].inputs.clone();
            let was_and = matches!(self.elements[at].kind, Some(GateKind::Voting(all)) if all == inputs.len());
            inputs.retain(|&input| self.has_output(input));
            match &mut self.elements[at].kind {
                Some(GateKind::Voting(needed)) if was_and && !inputs.is_empty() => {
                    *needed = inputs.len()
                }
                Some(GateKind::Voting(needed)) if *needed <= inputs.len() => {}
                Some(GateKind::Voting(_)) => {
                    return Err(self.fault(at, "has too few inputs with an output"));
                }
                Some(_) if inputs.is_empty() => {
                    return Err(self.fault(at, "has no input with an output"));
                }
                _ => {}
            }
            self.elements[at].inputs = inputs;
        }
        Ok(())
    }

    /// Depth first from the top, which also keeps the places of a subtree together.
    fn sort(&mut self) -> Result<()> {
        let (mut ranks, mut order) = (vec![None; self.elements.len()], Vec::new());
        for root in [self.top].into_iter().chain(0..self.elements.len()) {
            self.visit(root, &mut Vec::new(), &mut ranks, &mut order)?;
        }
        let rank = |element: usize| ranks[element].unwrap_or_default();
        let mut numbered =
            Vec::from_iter(std::mem::take(&mut self.elements).into_iter().enumerate());
        numbered.sort_by_key(|it| rank(it.0));
        (self.elements, self.top) = (
            numbered.into_iter().map(|it| it.1).collect(),
            rank(self.top),
        );
        for at in 0..self.elements.len() {
            let inputs = Vec::from_iter(self.elements[at].inputs.iter().map(|&it| rank(it)));
            let has_output = self.has_output(at);
            for input in BTreeSet::from_iter(inputs.iter().copied()) {
                let TreeElement {
                    parents, watchers, ..
                } = &mut self.elements[input];
                if has_output { parents } else { watchers }.push(at);
            }
            self.elements[at].inputs = inputs;
        }
        Ok(())
    }

    fn visit(
        &self,
        element: usize,
        path: &mut Vec<usize>,
        ranks: &mut [Option<usize>],
        order: &mut Vec<usize>,
    ) -> Result<()> {
        if ranks[element].is_some() {
            return Ok(());
        }
        if let Some(first) = path.iter().position(|&it| it == element) {
            let names = Vec::from_iter(path[first..].iter().map(|&it| self.name(it)));
            return Err(self.fault(
                element,
                format!("is its own input, in the cycle `{}`", names.join("`, `")),
            ));
        }
        if path.len() > NESTING / 4 {
            return Err(self
                .source
                .locate(too_deep(), &self.elements[element].name.span));
        }
        path.push(element);
        (self.elements[element].inputs.iter())
            .try_for_each(|&it| self.visit(it, path, ranks, order))?;
        path.pop();
        ranks[element] = Some(order.len());
        order.push(element);
        Ok(())
    }

    /// A module is an input of a spare gate with all that is joined to it through other gates.
    fn find_modules(&mut self) -> Result<()> {
        let mut is_seen = vec![false; self.elements.len()];
        let inputs = (0..self.elements.len()).filter(|&it| self.claimants(it).next().is_some());
        for head in Vec::from_iter([self.top].into_iter().chain(inputs)) {
            if let Some(other) = self.elements[head].module {
                let other = self.name(other);
                return Err(self.fault(
                    head,
                    format!("and `{other}` are inputs of spare gates, and must not overlap"),
                ));
            }
            let mut open = vec![head];
            while let Some(next) = open.pop() {
                if !std::mem::replace(&mut is_seen[next], true) {
                    self.elements[next].module = Some(head).filter(|&head| head != self.top);
                    let element = &self.elements[next];
                    open.extend(element.inputs.iter().filter(|_| !self.is_spare(next)));
                    open.extend(element.parents.iter().filter(|&&it| !self.is_spare(it)));
                }
            }
        }
        for gate in (0..self.elements.len()).filter(|&it| self.is_spare(it)) {
            let first = self.elements[gate].inputs[0];
            if self.claimants(first).count() > 1 {
                return Err(self.fault(
                    first,
                    "is the first input of one spare gate, and cannot be an input of another",
                ));
            }
            let mut outer = std::iter::successors(Some(gate), |&it| {
                self.claimants(self.elements[it].module?).next()
            });
            if outer.nth(self.elements.len()).is_some() {
                return Err(self.fault(gate, "lies within the module of its own input"));
            }
        }
        Ok(())
    }
}

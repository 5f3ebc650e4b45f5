//! A listed chain as a model: one variable numbers its tangible markings, and the others are observed.

use std::collections::BTreeMap;

use crate::model::{Event, Expr, Model, Parameter, Timing, VarId, Variable};

/// Each becomes an event, which costs some microseconds in every stage.
const MOST_TRANSITIONS: usize = 30_000;
/// A longer run of immediate firings may be a loop.
const MOST_FIRINGS: usize = 64;

pub(super) struct TableRow {
    pub observed: Vec<i64>,
    /// The rate or the weight to each row.
    pub moves: BTreeMap<usize, Expr>,
    pub is_vanishing: bool,
}

/// The chance of each tangible row that one is first to lead to.
type Arrivals = BTreeMap<usize, Expr>;

/// It starts in the first of `rows`. `None` if it would be large, or cannot pass over its vanishing rows.
/// If something `sees_vanishing` rows, those must look like the row before them.
pub(super) fn model_of(
    rows: &[TableRow],
    parameters: &[Parameter],
    sees_vanishing: bool,
) -> Option<Model> {
    let is_hidden = |row: &TableRow| {
        let targets = row.moves.keys().map(|&to| &rows[to]);
        targets
            .filter(|it| it.is_vanishing)
            .all(|it| it.observed == row.observed)
    };
    (!rows[0].is_vanishing && (!sees_vanishing || rows.iter().all(is_hidden))).then_some(())?;
    let values = |at: usize| std::iter::once(at as i64).chain(rows[at].observed.iter().copied());
    let (mut known, mut events) = (vec![None; rows.len()], Vec::new());
    for from in (0..rows.len()).filter(|&at| !rows[at].is_vanishing) {
        for (to, rate) in passed_on(rows, from, &mut known, 0)? {
            let pairs = (0..).map(VarId).zip(values(from).zip(values(to)));
            let changes = pairs.filter(|(_, (old, new))| old != new);
            let updates = changes.map(|(id, (_, new))| (id, Expr::number(new as f64)));
            let (name, guard) = (
                format!("({from} to {to})"),
                Expr::Var(VarId(0)).equals(from as i64),
            );
            events.push(Event::new(
                name,
                guard,
                updates,
                Timing::Exponential { rate },
            ));
        }
        (events.len() <= MOST_TRANSITIONS).then_some(())?;
    }
    let variable = |(column, initial): (usize, i64)| {
        let all = || (0..rows.len()).filter_map(|at| values(at).nth(column));
        Variable {
            name: format!("(settled {column})"),
            initial,
            range: (all().fold(initial, i64::min), all().fold(initial, i64::max)),
        }
    };
    Some(Model {
        parameters: parameters.to_vec(),
        variables: values(0).enumerate().map(variable).collect(),
        events,
        ..Model::default()
    })
}

/// The moves of row `from`, each continued to the tangible rows, after so many immediate `firings`.
fn passed_on(
    rows: &[TableRow],
    from: usize,
    known: &mut [Option<Arrivals>],
    firings: usize,
) -> Option<Arrivals> {
    (firings <= MOST_FIRINGS).then_some(())?;
    let mut terms = BTreeMap::<usize, Vec<Expr>>::new();
    for (&to, intensity) in &rows[from].moves {
        if !rows[to].is_vanishing {
            terms.entry(to).or_default().push(intensity.clone());
            continue;
        }
        if known[to].is_none() {
            let mut weights = passed_on(rows, to, known, firings + 1)?;
            let (total, is_certain) = (Expr::sum(weights.values().cloned()), weights.len() == 1);
            for weight in weights.values_mut() {
                *weight = if is_certain {
                    Expr::ONE
                } else {
                    weight.clone() / total.clone()
                };
                // Chances with parameters would nest without end.
                weight.constant()?;
            }
            known[to] = Some(weights);
        }
        for (&end, chance) in known[to].iter().flatten() {
            terms
                .entry(end)
                .or_default()
                .push(intensity.clone() * chance.clone());
        }
    }
    Some(
        terms
            .into_iter()
            .map(|(to, terms)| (to, Expr::sum(terms)))
            .collect(),
    )
}

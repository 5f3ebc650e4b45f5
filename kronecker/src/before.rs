//! A function one move earlier: the product `R · f` of a descriptor with a sum of products.

use crate::descriptor::Descriptor;
use crate::factor::{Entry, Factor};
use crate::function::{Function, Product};
use crate::weights::Weights;

impl Descriptor {
    /// The function that adds, over the moves out of a state, the rate times `value` at the target.
    pub fn before(&self, value: &Function) -> Function {
        if value.products.is_empty() {
            return Function::default();
        }
        let index = ProductIndex::new(value);
        let mut products = Vec::new();
        for term in self.reversed_terms() {
            for at in index.entered_by(&term[0], value.products.len()) {
                products.extend(self.pull(term, &value.products[at]));
            }
        }
        Function { products }
    }

    /// One term, which is given `reversed`, times one product, unless that is zero.
    fn pull(&self, reversed: &[Factor], product: &Product) -> Option<Product> {
        let mut weights = Vec::new();
        for ((factor, after), &states) in reversed.iter().zip(&product.weights).zip(&self.sizes) {
            weights.push(match factor {
                Factor::Identity => after.clone(),
                _ => Some(pull(factor, after.as_ref(), states)?),
            });
        }
        let pulled = Product {
            scale: product.scale,
            weights,
        };
        (!pulled.is_zero()).then_some(pulled)
    }
}

/// A factor, which is given `reversed`, times `after`, unless that is plainly zero. It walks the
/// shorter of the two.
fn pull(reversed: &Factor, after: Option<&Weights>, states: usize) -> Option<Weights> {
    let pulled = |entry: Entry| {
        let value = after.map_or(1.0, |after| after.get(entry.from));
        (value != 0.0).then_some((entry.to, entry.weight * value))
    };
    let entries: Vec<_> = match (after.and_then(Weights::listed), reversed) {
        (Some(listed), Factor::Entries(all)) if listed.len() < all.len() => {
            let entering = reversed.leaving(listed.iter().map(|entry| entry.0));
            entering.filter_map(|(_, entry)| pulled(entry)).collect()
        }
        _ => reversed.entries(states).filter_map(pulled).collect(),
    };
    (!entries.is_empty()).then(|| Weights::from_entries(states, entries))
}

/// The products of a function by the states of the first part, so that many cases of a rate need
/// not each be tried against many cases of a reward.
struct ProductIndex {
    /// Each state with a product that lists it, in order.
    listed: Vec<(u32, usize)>,
    /// The products that may be other than zero in any state.
    unlisted: Vec<usize>,
}

impl ProductIndex {
    fn new(function: &Function) -> Self {
        let mut listed = Vec::new();
        let mut unlisted = Vec::new();
        for (at, product) in function.products.iter().enumerate() {
            match product.weights[0].as_ref().and_then(Weights::listed) {
                Some(entries) => listed.extend(entries.iter().map(|&(state, _)| (state, at))),
                None => unlisted.push(at),
            }
        }
        listed.sort_unstable();
        Self { listed, unlisted }
    }

    /// Those of the `count` products that may be other than zero at a source of `factor`, in order.
    fn entered_by(&self, factor: &Factor, count: usize) -> Vec<usize> {
        let Factor::Entries(entries) = factor else {
            return (0..count).collect();
        };
        let mut found = self.unlisted.clone();
        if self.listed.len() < entries.len() {
            let is_source = |state| entries.binary_search_by_key(&state, |it| it.from).is_ok();
            found.extend(
                self.listed
                    .iter()
                    .filter(|it| is_source(it.0))
                    .map(|it| it.1),
            );
        } else {
            for entry in entries {
                let first = self.listed.partition_point(|known| known.0 < entry.from);
                let own = self.listed[first..].iter();
                found.extend(own.map_while(|&(state, at)| (state == entry.from).then_some(at)));
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}

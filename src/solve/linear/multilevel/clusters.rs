//! Groups of states that strong moves connect.
//!
//! Sweeps settle the proportions between states that exchange much probability, and barely move
//! those between states that exchange little. So a group must never span a weak link: the smaller
//! chain has to keep it. Strength is read from the rates alone, so that a well which an iterate has
//! drained is grouped like any other. The passes are those of Vaněk, Mandel and Brezina (1996), on
//! the moves into a state.

use kronmark_kronecker::OUTSIDE;

use crate::solve::backend::Number;
use crate::solve::linear::balance::Moves;

/// A move is strong if it has this share of the fastest rate from its state. A lower one makes
/// clusters too large for a factor each.
const STRONG: f64 = 0.5;
/// A state whose moves have less than this share of its leak is solved by the sweeps. All such are
/// one group, so with a greater share that group would be a false way from one well to another.
const STAYING: f64 = 0.1;
const UNLABELLED: u32 = OUTSIDE;

/// The group of each state. Groups are numbered in the order of their first states.
pub(super) struct Clusters {
    pub labels: Vec<u32>,
    pub count: usize,
}

impl Clusters {
    pub fn of<T: Number>(chain: &dyn Moves<T>) -> Self {
        let strong = StrongMoves::of(chain);
        let mut roots = vec![UNLABELLED; chain.states()];
        strong.gather_whole_stars(&mut roots);
        strong.join_neighbours(&mut roots);
        strong.gather_the_rest(&mut roots);
        Self::numbered(roots)
    }

    fn numbered(mut labels: Vec<u32>) -> Self {
        let (mut numbers, mut count) = (vec![UNLABELLED; labels.len()], 0);
        for label in &mut labels {
            let number = &mut numbers[*label as usize];
            if *number == UNLABELLED {
                (*number, count) = (count, count + 1);
            }
            *label = *number;
        }
        Self {
            labels,
            count: count as usize,
        }
    }

    /// The sum of `values` over each group.
    pub fn sum<T: Number>(&self, values: impl Iterator<Item = T>, sums: &mut [T]) {
        sums.fill(T::default());
        for (&label, value) in self.labels.iter().zip(values) {
            sums[label as usize] += value;
        }
    }
}

/// The moves that are not much slower than the fastest one from the same state.
struct StrongMoves {
    /// For each state, where its fastest move goes.
    favourites: Vec<u32>,
    /// For each state, the end of its run in `origins`.
    ends: Vec<u32>,
    origins: Vec<u32>,
}

impl StrongMoves {
    fn of<T: Number>(chain: &dyn Moves<T>) -> Self {
        let mut fastest = vec![T::default(); chain.states()];
        let mut favourites = vec![OUTSIDE; chain.states()];
        let mut sums = vec![[T::default(); 2]; chain.states()];
        chain.each_move(&mut |from, to, rate| {
            sums[from as usize][usize::from(to == OUTSIDE)] += rate;
            if to != OUTSIDE && rate > fastest[from as usize] {
                (fastest[from as usize], favourites[from as usize]) = (rate, to);
            }
        });
        for (state, [inner, leak]) in sums.into_iter().enumerate() {
            if inner < T::of(STAYING) * leak {
                (fastest[state], favourites[state]) = (leak, OUTSIDE);
            }
        }
        let share = T::of(STRONG);
        let each_strong = |visit: &mut dyn FnMut(u32, usize)| {
            chain.each_move(&mut |from, to, rate| {
                if to != OUTSIDE && rate >= share * fastest[from as usize] {
                    visit(from, to as usize);
                }
            });
        };
        let mut ends = vec![0; chain.states() + 1];
        each_strong(&mut |_, to| ends[to + 1] += 1);
        (0..chain.states()).for_each(|state| ends[state + 1] += ends[state]);
        let mut origins = vec![0; ends[chain.states()] as usize];
        each_strong(&mut |from, to| {
            origins[ends[to] as usize] = from;
            ends[to] += 1;
        });
        Self {
            favourites,
            ends,
            origins,
        }
    }

    /// The states with a strong move into `state`.
    fn feeders(&self, state: usize) -> impl Iterator<Item = usize> + Clone {
        let begin = state.checked_sub(1).map_or(0, |before| self.ends[before]);
        let origins = &self.origins[begin as usize..self.ends[state] as usize];
        origins.iter().map(|&origin| origin as usize)
    }

    /// Makes a group of each state with all its feeders, where none of them has a group yet.
    fn gather_whole_stars(&self, roots: &mut [u32]) {
        for root in 0..roots.len() {
            let star = self.feeders(root).chain([root]);
            let has_feeders = self.feeders(root).next().is_some();
            if has_feeders && star.clone().all(|state| roots[state] == UNLABELLED) {
                star.for_each(|state| roots[state] = root as u32);
            }
        }
    }

    /// Lets each state that is left join a star that it moves into: its favourite's, if that has
    /// one.
    fn join_neighbours(&self, roots: &mut [u32]) {
        let stars = roots.to_vec();
        for (state, &star) in stars.iter().enumerate() {
            if star == UNLABELLED {
                continue;
            }
            for feeder in self.feeders(state) {
                let is_favourite = self.favourites[feeder] == state as u32;
                if stars[feeder] == UNLABELLED && (is_favourite || roots[feeder] == UNLABELLED) {
                    roots[feeder] = star;
                }
            }
        }
    }

    /// Puts each state that is still left with its favourite. One group takes all that mostly leave
    /// the chain.
    fn gather_the_rest(&self, roots: &mut [u32]) {
        let mut leaking = None;
        for state in 0..roots.len() {
            if roots[state] != UNLABELLED {
                continue;
            }
            roots[state] = match roots.get_mut(self.favourites[state] as usize) {
                Some(root) if *root == UNLABELLED => {
                    *root = state as u32;
                    *root
                }
                Some(root) => *root,
                None => *leaking.get_or_insert(state as u32),
            };
        }
    }
}

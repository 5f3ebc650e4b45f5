//! The chain in numbers: its descriptor, the layouts of its sets, and functions of the marking.

use std::sync::Arc;
use std::time::Instant;

use kronmark_kronecker::{Descriptor, Function, Layout, Operator, Ranks, Vector};
use kronmark_mdd::Node;

use super::{Ctmc, RewardRate};
use crate::chain::{Cut, Separator, Sign, Space};
use crate::checkpoint::Numbering;
use crate::collective::keep_in_step;
use crate::error::{Error, Result};
use crate::model::{Event, EventId, Expr, Op, Reward};
use crate::options::Options;

/// For each state of `part` in turn, its index in `whole`.
pub(in crate::analysis) fn indices<'a>(
    part: &'a Layout,
    whole: &'a Layout,
) -> impl Iterator<Item = usize> {
    part.pairs()
        .map(|pair| whole.index(pair).expect("the whole holds its part"))
}

/// The condition that `expr` is neither infinite nor undefined.
pub(in crate::analysis) fn is_finite(expr: Expr) -> Expr {
    let magnitude = Expr::apply(Op::Abs, [expr]);
    Expr::apply(Op::Lt, [magnitude, Expr::number(f64::INFINITY)])
}

impl Ctmc {
    pub(super) fn cut(&mut self) -> Cut {
        let scope = self.built.scope;
        *(self.built.cut)
            .get_or_insert_with(|| Cut::choose(&self.model, &self.enabling, &self.reachable, scope))
    }

    /// Runs `build`, and counts its time as decomposition.
    fn decompose<T>(&mut self, build: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let started = Instant::now();
        let built = build(self);
        self.timings.decompose += started.elapsed();
        self.watch.check().and(built)
    }

    pub fn halves(&mut self) -> Result<Arc<Space>> {
        if let Some(halves) = &self.built.halves {
            return Ok(Arc::clone(halves));
        }
        self.afford(self.built.scope, 0)?;
        let cuts = [self.cut().level];
        let halves = self.decompose(|this| {
            Ok(Space::new(
                &this.model,
                &this.reachable,
                this.built.scope,
                &cuts,
            ))
        })?;
        Ok(Arc::clone(self.built.halves.insert(Arc::new(halves))))
    }

    /// The transition rates between different markings, over the two halves.
    pub fn rates(&mut self) -> Result<Arc<Descriptor>> {
        if let Some(rates) = &self.built.rates {
            return Ok(Arc::clone(rates));
        }
        let halves = self.halves()?;
        let rates = self
            .descriptor(&halves, Sign::NonNegative, Expr::clone)?
            .without_loops();
        Ok(Arc::clone(self.built.rates.insert(Arc::new(rates))))
    }

    /// The descriptor in which each event fires at `rate` of its intensity, where it is enabled.
    pub fn descriptor(
        &mut self,
        space: &Space,
        sign: Sign,
        rate: impl Fn(&Expr) -> Expr,
    ) -> Result<Descriptor> {
        let events = Vec::from_iter(self.model.event_ids());
        self.descriptor_of(space, &events, sign, rate)
    }

    /// The same for some `events` alone.
    pub fn descriptor_of(
        &mut self,
        space: &Space,
        events: &[EventId],
        sign: Sign,
        rate: impl Fn(&Expr) -> Expr,
    ) -> Result<Descriptor> {
        self.separated(space, events, sign, |this, id| {
            let intensity = this.model.events[id.index()].intensity();
            this.enabling.of(id) * intensity.map_or(Expr::ZERO, &rate)
        })
    }

    /// The rates of `events` alone between different markings. A delayed one has the rate 1.
    pub fn rates_of(&mut self, events: &[EventId]) -> Result<Descriptor> {
        let halves = self.halves()?;
        let rates = self.separated(&halves, events, Sign::NonNegative, Self::firing_rate)?;
        Ok(rates.without_loops())
    }

    /// The rate or weight of `event` where it is enabled. That of a delayed event is 1.
    fn firing_rate(&self, event: EventId) -> Expr {
        let intensity = self.model.events[event.index()].intensity();
        self.enabling.of(event) * intensity.cloned().unwrap_or(Expr::ONE)
    }

    fn separated(
        &mut self,
        space: &Space,
        events: &[EventId],
        sign: Sign,
        rate: impl Fn(&Self, EventId) -> Expr,
    ) -> Result<Descriptor> {
        self.decompose(|this| {
            let mut separator = Separator::new(space, this.reachable.forest(), sign, &this.watch);
            let mut rates = Vec::new();
            let are_many = space.is_outweighed_by(events.len());
            for &id in events {
                let event = &this.model.events[id.index()];
                let mut rate = separator.separate(&this.model.bind(&rate(this, id)))?;
                if are_many && space.moves_columns(event) {
                    separator.narrow(&mut rate.function);
                }
                rates.push((event, rate.function));
            }
            Ok(space.descriptor(&this.reachable, &rates))
        })
    }

    /// The generator over `layout`, on the descriptor.
    pub fn operator(&mut self, layout: &Arc<Layout>) -> Result<Operator> {
        Ok(Operator::new(layout, &*self.rates()?, &Function::default()))
    }

    /// 1 in the markings in which time passes, and 0 in the vanishing ones.
    pub fn time_passes(&self) -> Expr {
        self.enabling.tangible().clone()
    }

    /// What `reward`, which holds no CTL or CSL, earns for each time unit in a marking.
    ///
    /// In a vanishing marking the weights stand in for rates and only firings earn, which gives
    /// the exact number of firings for each unit of tangible time.
    pub fn reward_rate(&self, reward: &Reward) -> Expr {
        let of_firings = reward.impulses.iter().map(|(event, impulse)| {
            let intensity = self.model.events[event.index()].intensity();
            self.enabling.of(*event) * intensity.cloned().unwrap_or(Expr::ZERO) * impulse.clone()
        });
        let of_marking = self.time_passes() * reward.rate.clone();
        Expr::sum([of_marking].into_iter().chain(of_firings))
    }

    /// The same as a sum, in which each event that is held `apart` has a term of its own.
    pub fn reward_terms(&self, reward: &Reward, apart: impl Fn(&Event) -> bool) -> Vec<RewardRate> {
        let (own, impulses): (Vec<_>, Vec<_>) = (reward.impulses.iter().cloned())
            .partition(|(event, _)| apart(&self.model.events[event.index()]));
        let rate = reward.rate.clone();
        let rest = RewardRate::State(self.reward_rate(&Reward { rate, impulses }));
        let of_event = |(event, impulse): (EventId, Expr)| {
            RewardRate::Firings(event, self.firing_rate(event) * impulse)
        };
        [rest]
            .into_iter()
            .chain(own.into_iter().map(of_event))
            .collect()
    }

    /// `expr` as a function of the two halves. `None` if it is negative somewhere and `sign`
    /// forbids that.
    pub fn function(&mut self, expr: &Expr, sign: Sign) -> Result<Option<Function>> {
        let halves = self.halves()?;
        let expr = match sign {
            Sign::NonNegative => self.model.bind(expr).without_residues(),
            Sign::Any => self.model.bind(expr),
        };
        let separated =
            Separator::new(&halves, self.reachable.forest(), sign, &self.watch).separate(&expr)?;
        if separated.exact {
            return Ok(Some(separated.function));
        }
        let undefined = self.satisfying(&!is_finite(expr.clone()))?;
        if undefined != Node::EMPTY {
            let marking = self.example(undefined);
            let message = format!("a measure has no finite value in the marking {marking}");
            return Err(Error::input(message).with_help(
                "guard a division as in `b > 0 ? a / b : 0`, or divide expected values as in `mean(a) / mean(b)`",
            ));
        }
        let forbidden = sign == Sign::NonNegative && self.is_ever_negative(&expr)?;
        Ok((!forbidden).then_some(separated.function))
    }

    pub fn is_ever_negative(&mut self, expr: &Expr) -> Result<bool> {
        let negative = Expr::apply(Op::Lt, [expr.clone(), Expr::ZERO]);
        Ok(self.satisfying(&negative)? != Node::EMPTY)
    }

    /// `expr`, of either sign, as a function of the two halves.
    pub fn signed_function(&mut self, expr: &Expr) -> Result<Function> {
        self.function(expr, Sign::Any)
            .map(Option::unwrap_or_default)
    }

    /// With immediate transitions: 1 in the tangible states of `layout`, and 0 in the others.
    pub fn tangible_in(&mut self, layout: &Layout) -> Result<Option<Vector>> {
        self.has_immediate_events()
            .then(|| self.tabulate(layout, &self.time_passes()))
            .transpose()
    }

    pub fn tabulate(&mut self, layout: &Layout, expr: &Expr) -> Result<Vector> {
        let mut values = Vector::zeros(layout.states());
        layout.tabulate(&self.signed_function(expr)?, &mut values);
        Ok(values)
    }

    /// The numbering of the markings in `set`.
    pub fn layout(&mut self, set: Node) -> Result<Arc<Layout>> {
        const MOST_KEPT: usize = 16;
        let layout = match self
            .built
            .layouts
            .iter()
            .position(|(known, _)| *known == set)
        {
            Some(at) => self.built.layouts.remove(at).1,
            None => {
                let (halves, rates) = (self.halves()?, self.rates()?);
                Arc::new(self.decompose(|this| Ok(halves.layout(&this.reachable, set, &rates)))?)
            }
        };
        if self.built.layouts.len() == MOST_KEPT {
            self.built.layouts.remove(0);
        }
        self.built.layouts.push((set, Arc::clone(&layout)));
        Ok(layout)
    }

    /// This rank's share of the numbering of `set`. A chain that may be stored is not worth
    /// spreading, and each rank has it whole.
    pub fn share_of(&mut self, set: Node, ranks: &Ranks, options: &Options) -> Result<Arc<Layout>> {
        let whole = self.layout(set)?;
        if !ranks.are_several() || self.is_storable(set, options) {
            return Ok(whole);
        }
        if let Some([known, share]) = &self.built.share
            && Arc::ptr_eq(known, &whole)
        {
            return Ok(Arc::clone(share));
        }
        let (halves, rates) = (self.halves()?, self.rates()?);
        keep_in_step(ranks, || halves.digest(&whole).to_string())?;
        let share = Arc::new(self.decompose(|_| Ok(halves.spread(&whole, &rates, ranks)))?);
        self.built.share = Some([whole, Arc::clone(&share)]);
        Ok(share)
    }

    /// `layout` as a checkpoint knows it.
    pub fn numbering(&mut self, layout: &Arc<Layout>) -> Result<Numbering> {
        let halves = self.halves()?;
        Ok(Numbering {
            layout: Arc::clone(layout),
            digest: self.watch.checkpoint().map_or(0, |_| halves.digest(layout)),
        })
    }

    /// The index of the initial marking, which the whole `layout` holds.
    pub fn start_in(&mut self, layout: &Layout) -> Result<usize> {
        let start = self.start_in_share(layout)?;
        Ok(start.expect("the set was reached from the initial marking"))
    }

    /// The index of the initial marking, if this rank holds it.
    pub fn start_in_share(&mut self, layout: &Layout) -> Result<Option<usize>> {
        let initial = self.reachable.initial();
        let path = self.reachable.forest().pick(initial, |_| 0);
        let states = self.halves()?.locate(&path.unwrap_or_default());
        Ok(layout.index([states[0], states[1]]))
    }
}

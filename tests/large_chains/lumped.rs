//! Like units whose rates read how many are in each phase. Counting them gives a small chain with
//! the same long run, which a plain elimination solves.

use std::fmt::Write;

use rand::RngExt;

use crate::{Case, Random, between};

/// The stationary distribution for these `rates` between states (Grassmann, Taksar and Heyman).
fn stationary(mut rates: Vec<Vec<f64>>) -> Vec<f64> {
    let states = rates.len();
    for last in (1..states).rev() {
        let (kept, gone) = rates.split_at_mut(last);
        let exit: f64 = gone[0][..last].iter().sum();
        for row in kept {
            row[last] /= exit;
            (0..last).for_each(|to| row[to] += row[last] * gone[0][to]);
        }
    }
    let mut weights = vec![1.0];
    while weights.len() < states {
        let inflows = weights
            .iter()
            .zip(&rates)
            .map(|(weight, row)| weight * row[weights.len()]);
        weights.push(inflows.sum());
    }
    let total: f64 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

/// Units with an interlock: the last one seldom fails, and then all stay down for long. `beside`
/// runs on its own, and has so many states.
fn interlocked(random: &mut Random, units: usize, (beside, size): (String, usize)) -> Case {
    let fail = between(random, 0.05, 1.5);
    let slip = [fail, between(random, 1e-14, 1e-3)][random.random_range(0..2)];
    // The trap holds from a thousandth of the time to nearly all of it.
    let entered = slip * (fail / (1.0 + fail)).powi(units as i32 - 1);
    let cold = (entered * between(random, 1e-3, 1e3)).min(1e-4);
    let working = format!("sum(j in 1..{units}: up[j])");
    let model = format!(
        "param theta = 1\n{beside}\
         for i in 1..{units} {{\n\
           place up[i] = 1, down[i]\n\
           timed stops[i]: up[i] -> down[i] rate theta * ({working} > 1 ? {fail} : {slip:e})\n\
           timed starts[i]: down[i] -> up[i] rate {working} > 0 ? 1 : {cold:e}\n\
         }}\n\
         measure working = {working}\nmeasure trapped = {working} = 0\n"
    );
    Case {
        model,
        states: size << units,
        arguments: vec!["steady".into()],
        exact: Box::new(move |theta| {
            let mut rates = vec![vec![0.0; units + 1]; units + 1];
            for up in 1..=units {
                rates[up][up - 1] = theta * up as f64 * if up > 1 { fail } else { slip };
                rates[up - 1][up] = (units + 1 - up) as f64 * if up > 1 { 1.0 } else { cold };
            }
            let shares = stationary(rates);
            let mean = (0..=units).map(|up| up as f64 * shares[up]).sum();
            vec![mean, shares[0]]
        }),
    }
}

/// A trap of 1 to 10 states, among which a clock goes round.
pub fn trap(random: &mut Random, states: f64) -> Case {
    let (hours, pace) = (random.random_range(1..=10), between(random, 0.1, 10.0));
    let mut clock = String::from("place hour0 = 1\n");
    (1..hours).for_each(|hour| writeln!(clock, "place hour{hour}").unwrap());
    for hour in (0..hours).filter(|_| hours > 1) {
        let next = (hour + 1) % hours;
        writeln!(
            clock,
            "timed tick{hour}: hour{hour} -> hour{next} rate {pace}"
        )
        .unwrap();
    }
    let units = (states / hours as f64).log2().round() as usize;
    interlocked(random, units, (clock, hours))
}

/// The same slow mode beside a fast queue.
pub fn beside_a_queue(random: &mut Random, states: f64) -> Case {
    let units = (states / between(random, 20.0, 300.0)).log2().round() as usize;
    let capacity = (states / (1 << units) as f64) as usize;
    let (pace, load) = (between(random, 1.0, 1e3), random.random_range(0.5..1.1));
    let queue = format!(
        "place calls capacity {capacity}\n\
         timed ring: -> calls rate {pace} * {load}\ntimed answer: calls -> rate {pace}\n"
    );
    interlocked(random, units, (queue, capacity + 1))
}

/// Units that go round three phases, and leave one the more slowly the more are in it. So they gather
/// in one phase after another, and no move can be undone.
pub fn herd(random: &mut Random, states: f64) -> Case {
    let units = (states.log(3.0).round() as usize).clamp(8, 13);
    let pull = between(random, 0.3, 6.0);
    let speeds = [(); 3].map(|()| between(random, 0.5, 2.0));
    let count = |phase: usize| format!("sum(j in 1..{units}: p{phase}[j])");
    let mut model =
        format!("param theta = 1\nfor i in 1..{units} {{\nplace p0[i] = 1, p1[i], p2[i]\n");
    for (phase, speed) in speeds.iter().enumerate() {
        let (next, tilt) = ((phase + 1) % 3, if phase == 0 { "theta * " } else { "" });
        // Those that are ahead draw the others on, so the rates have no product form.
        let rate = format!(
            "{tilt}{speed} * exp({pull} * ({} / 4 - {}))",
            count(next),
            count(phase)
        );
        writeln!(
            model,
            "timed t{phase}[i]: p{phase}[i] -> p{next}[i] rate {rate}"
        )
        .unwrap();
    }
    writeln!(
        model,
        "}}\nmeasure first = {}\nmeasure none = {} = 0",
        count(0),
        count(1)
    )
    .unwrap();
    Case {
        model,
        states: 3usize.pow(units as u32),
        arguments: vec!["steady".into()],
        exact: Box::new(move |theta| {
            let splits = |a| (0..=units - a).map(move |b| [a, b, units - a - b]);
            let counts = Vec::from_iter((0..=units).flat_map(splits));
            let mut rates = vec![vec![0.0; counts.len()]; counts.len()];
            for (from, now) in counts.iter().enumerate() {
                for phase in (0..3).filter(|&phase| now[phase] > 0) {
                    let (next, mut then) = ((phase + 1) % 3, *now);
                    (then[phase], then[next]) = (now[phase] - 1, now[next] + 1);
                    let drawn = (pull * (now[next] as f64 / 4.0 - now[phase] as f64)).exp();
                    let speed = speeds[phase] * if phase == 0 { theta } else { 1.0 };
                    let to = counts.iter().position(|it| *it == then).unwrap();
                    rates[from][to] = now[phase] as f64 * speed * drawn;
                }
            }
            let shares = stationary(rates);
            let mean = |of: fn(&[usize; 3]) -> f64| {
                shares.iter().zip(&counts).map(|(a, b)| a * of(b)).sum()
            };
            vec![mean(|it| it[0] as f64), mean(|it| f64::from(it[1] == 0))]
        }),
    }
}

//! Draws panels of curves and bars as one SVG picture.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::digits::significant;
use super::names::clipped;
use crate::text::shortest;

const PANEL: (u32, u32) = (520, 360);
const MOST_PANELS: usize = 12;
/// With more dots than this, a curve is only a line.
const MOST_MARKED_DOTS: usize = 40;
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(40, 44, 52);
const GRID: RGBColor = RGBColor(228, 230, 234);
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(153, 153, 153),
];

pub struct Panel {
    pub title: String,
    pub x_label: String,
    pub content: Content,
}

/// Every number is finite, except perhaps the ends of a range.
pub enum Content {
    Curves {
        y_label: String,
        curves: Vec<Curve>,
    },
    Bars(Vec<(String, f64)>),
    /// The probabilities of whole numbers, in their order.
    Histogram(Vec<Dot>),
}

pub struct Curve {
    pub label: String,
    pub dots: Vec<Dot>,
}

pub struct Dot {
    pub x: f64,
    pub y: f64,
    pub range: Option<(f64, f64)>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub fn draw(panels: &[Panel]) -> Result<String, String> {
    let mut svg = String::new();
    draw_into(&mut svg, panels).map_err(|error| error.to_string())?;
    Ok(svg)
}

fn draw_into(svg: &mut String, panels: &[Panel]) -> Drawn {
    let shown = &panels[..panels.len().min(MOST_PANELS)];
    let columns = shown.len().min(2);
    let rows = shown.len().div_ceil(columns);
    let (width, height) = (PANEL.0 * columns as u32, PANEL.1 * rows as u32);
    let footer = if shown.len() < panels.len() { 28 } else { 0 };
    let root = SVGBackend::with_string(svg, (width, height + footer)).into_drawing_area();
    root.fill(&WHITE)?;
    let (grid, foot) = root.split_vertically(height);
    for (panel, area) in shown.iter().zip(grid.split_evenly((rows, columns))) {
        match &panel.content {
            Content::Curves { y_label, curves } => draw_curves(&area, panel, y_label, curves)?,
            Content::Bars(bars) => draw_bars(&area, panel, bars)?,
            Content::Histogram(bins) => draw_histogram(&area, panel, bins)?,
        }
    }
    if footer > 0 {
        let text = format!(
            "{MOST_PANELS} of {} plots are shown; ask for fewer measures to see the others.",
            panels.len()
        );
        foot.draw_text(&text, &font(15), (16, 6))?;
    }
    root.present()
}

fn font(size: u32) -> TextStyle<'static> {
    (FONT, size).into_font().color(&INK)
}

fn draw_curves(area: &Area, panel: &Panel, y_label: &str, all: &[Curve]) -> Drawn {
    let curves = &all[..all.len().min(COLOURS.len())];
    let dots = || curves.iter().flat_map(|curve| &curve.dots);
    let x = Axis::fit(dots().map(|dot| dot.x));
    let y = Axis::fit(dots().flat_map(|dot| dot.range.map_or([dot.y; 2], <[f64; 2]>::from)));
    let mut title = clipped(&panel.title, 40);
    if curves.len() < all.len() {
        title += &format!(" ({} of {} curves)", curves.len(), all.len());
    }
    let labelled = curves.iter().filter(|curve| !curve.label.is_empty());
    let labels: Vec<_> = labelled.map(|curve| clipped(&curve.label, 32)).collect();
    let area = draw_legend(
        &area.margin(12, 8, 8, 24).titled(&title, font(19))?,
        &labels,
    )?;

    let mut chart = (ChartBuilder::on(&area)
        .margin_top(8)
        .x_label_area_size(46)
        .y_label_area_size(84))
    .build_cartesian_2d(x.span.clone(), y.span.clone())?;
    (chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style(font(15)))
    .x_labels(x.ticks())
    .y_labels(y.ticks())
    .x_label_formatter(&|at| x.label(*at))
    .y_label_formatter(&|at| y.label(*at))
    .x_desc(x.title(&panel.x_label))
    .y_desc(y.title(y_label))
    .draw()?;
    for (Curve { dots, .. }, colour) in curves.iter().zip(COLOURS) {
        let at = |dot: &Dot, height: f64| (x.place(dot.x), y.place(height));
        chart.draw_series(LineSeries::new(
            dots.iter().map(|dot| at(dot, dot.y)),
            colour.stroke_width(2),
        ))?;
        chart.draw_series(dots.iter().filter_map(|dot| {
            dot.range
                .map(|(low, high)| PathElement::new([at(dot, low), at(dot, high)], colour))
        }))?;
        if dots.len() <= MOST_MARKED_DOTS {
            chart.draw_series(
                dots.iter()
                    .map(|dot| Circle::new(at(dot, dot.y), 3, colour.filled())),
            )?;
        }
    }
    Ok(())
}

/// Puts the legend above the curves, where it hides none of them, and gives the area that is left.
fn draw_legend<'a>(
    area: &Area<'a>,
    labels: &[String],
) -> Result<Area<'a>, DrawingAreaErrorKind<std::io::Error>> {
    const LEFT: i32 = 84;
    const LINE: i32 = 17;
    let width = 30
        + 7 * labels
            .iter()
            .map(|label| label.chars().count() as i32)
            .max()
            .unwrap_or(0);
    let columns = ((area.dim_in_pixel().0 as i32 - LEFT) / width).max(1);
    let mut bottom = 0;
    for ((at, label), colour) in (0..).zip(labels).zip(COLOURS) {
        let (x, y) = (LEFT + at % columns * width, at / columns * LINE + LINE / 2);
        area.draw(&PathElement::new(
            [(x, y), (x + 14, y)],
            colour.stroke_width(3),
        ))?;
        area.draw_text(
            label,
            &font(15).pos(Pos::new(HPos::Left, VPos::Center)),
            (x + 19, y),
        )?;
        bottom = y + LINE / 2;
    }
    Ok(area.margin(bottom, 0, 0, 0))
}

fn draw_histogram(area: &Area, panel: &Panel, bins: &[Dot]) -> Drawn {
    let least = bins.first().map_or(0.0, |bin| bin.x);
    let most = bins.last().map_or(0.0, |bin| bin.x);
    let tops = bins
        .iter()
        .map(|bin| bin.range.map_or(bin.y, |(_, high)| high));
    let y = Axis::linear(tops.chain([0.0]));
    let area = area
        .margin(12, 8, 8, 24)
        .titled(&clipped(&panel.title, 40), font(19))?;
    let mut chart = (ChartBuilder::on(&area)
        .margin_top(8)
        .x_label_area_size(46)
        .y_label_area_size(84))
    .build_cartesian_2d(least - 0.6..most + 0.6, 0.0..y.span.end)?;
    let whole = |at: &f64| match at.round() + 0.0 {
        whole if (at - whole).abs() < 1e-6 => shortest(whole),
        _ => String::new(),
    };
    (chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style(font(15)))
    .x_labels((bins.len() + 1).min(12))
    .y_labels(y.ticks())
    .x_label_formatter(&whole)
    .y_label_formatter(&|at| y.label(*at))
    .x_desc(clipped(&panel.x_label, 30))
    .y_desc("probability")
    .draw()?;
    // Gaps between many bars would only make a pattern.
    let half_width = if bins.len() <= MOST_MARKED_DOTS {
        0.42
    } else {
        0.5
    };
    chart.draw_series(bins.iter().map(|bin| {
        let corners = [
            (bin.x - half_width, 0.0),
            (bin.x + half_width, y.place(bin.y)),
        ];
        Rectangle::new(corners, COLOURS[0].filled())
    }))?;
    chart.draw_series(bins.iter().filter_map(|bin| {
        let (low, high) = bin.range?;
        Some(PathElement::new(
            [(bin.x, y.place(low)), (bin.x, y.place(high))],
            INK,
        ))
    }))?;
    Ok(())
}

fn draw_bars(area: &Area, panel: &Panel, bars: &[(String, f64)]) -> Drawn {
    const NAMES: u32 = 140;
    let x = Axis::linear(bars.iter().map(|(_, value)| *value).chain([0.0]));
    let area = area
        .margin(12, 8, 8, 24)
        .titled(&clipped(&panel.title, 56), font(19))?;
    // Few bars keep their width, at the top.
    let rows = bars.len().max(4) as f64;
    let mut chart = (ChartBuilder::on(&area)
        .margin_top(8)
        .margin_left(NAMES)
        .x_label_area_size(46))
    .build_cartesian_2d(x.span.clone(), -rows..0.0)?;
    (chart
        .configure_mesh()
        .disable_y_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .label_style(font(15)))
    .x_labels(x.ticks())
    .x_label_formatter(&|at| x.label(*at))
    .x_desc(&panel.x_label)
    .draw()?;
    for (row, (name, value)) in bars.iter().enumerate() {
        let middle = -(row as f64) - 0.5;
        let corners = [(0.0, middle + 0.35), (x.place(*value), middle - 0.35)];
        chart.plotting_area().draw(&Rectangle::new(
            corners,
            COLOURS[usize::from(*value < 0.0)].filled(),
        ))?;
        let (_, y) = chart.backend_coord(&(0.0, middle));
        let style = font(15).pos(Pos::new(HPos::Right, VPos::Center));
        area.draw_text(
            &clipped(name, 20),
            &style,
            (NAMES as i32 - 6, y - area.get_base_pixel().1),
        )?;
    }
    Ok(())
}

/// Maps values to coordinates of a handy size, because `plotters` cannot divide a range of 1e-60.
struct Axis {
    scale: Scale,
    span: Range<f64>,
}

enum Scale {
    Linear { unit: f64 },
    Logarithmic,
}

impl Axis {
    /// Logarithmic where a linear axis would squeeze most of the values into its first eighth.
    fn fit(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.filter(|value| value.is_finite()).collect();
        values.sort_by(f64::total_cmp);
        match values[..] {
            [least, .., most]
                if least > 0.0
                    && most >= 100.0 * least
                    && values[(values.len() - 1) / 2] < most / 8.0 =>
            {
                Self::padded(Scale::Logarithmic, least.log10(), most.log10())
            }
            _ => Self::linear(values.into_iter()),
        }
    }

    fn linear(values: impl Iterator<Item = f64>) -> Self {
        let extremes = values
            .map(|value| (value, value))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = extremes.unwrap_or_default();
        let size = least.abs().max(most.abs());
        let unit = if size > 0.0 {
            10f64.powf(size.log10().floor().max(-300.0))
        } else {
            1.0
        };
        let (least, most) = (least / unit, most / unit);
        // Differences that small are rounding, and should look flat.
        let room = if most - least < 1e-9 { 0.5 } else { 0.0 };
        Self::padded(Scale::Linear { unit }, least - room, most + room)
    }

    fn padded(scale: Scale, least: f64, most: f64) -> Self {
        let padding = 0.04 * (most - least);
        Self {
            scale,
            span: least - padding..most + padding,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let at = match self.scale {
            Scale::Linear { unit } => value / unit,
            Scale::Logarithmic => value.log10(),
        };
        at.clamp(self.span.start, self.span.end)
    }

    /// A logarithmic axis gets few enough for each to fall on a power of ten.
    fn ticks(&self) -> usize {
        match self.scale {
            Scale::Linear { .. } => 7,
            Scale::Logarithmic => ((self.span.end - self.span.start) as usize + 1).min(8),
        }
    }

    fn label(&self, at: f64) -> String {
        let value = match self.scale {
            Scale::Linear { .. } if at.abs() < 1e-12 => 0.0,
            Scale::Linear { unit } => at * unit,
            Scale::Logarithmic => 10f64.powf(at),
        };
        let value: f64 = significant(value, 11).parse().unwrap_or(value);
        if value.abs() >= 1e6 {
            format!("{value:e}")
        } else {
            shortest(value)
        }
    }

    fn title(&self, name: &str) -> String {
        clipped(name, 30)
            + if matches!(self.scale, Scale::Logarithmic) {
                " (log scale)"
            } else {
                ""
            }
    }
}

// The schedule editor. The list of windows is what the form sends; the grid shows it, and painting rewrites it.
"use strict";

{
  const DAY = 24 * 60;
  const STEP = 30;
  const list = document.getElementById("windows");
  const strips = [...document.querySelectorAll(".week.paint svg")];
  const days = strips.map((strip) => strip.dataset.day);
  let nextIndex = list.children.length;

  const minutes = (text) => Number(text.slice(0, 2)) * 60 + Number(text.slice(3, 5));
  const clock = (at) => [Math.floor((at % DAY) / 60), at % 60].map((n) => String(n).padStart(2, "0")).join(":");

  function addRow({ on = [], start = "08:00", end = "17:00" } = {}) {
    const html = document.getElementById("window-template").innerHTML.replaceAll("INDEX", nextIndex++);
    list.insertAdjacentHTML("beforeend", html);
    const row = list.lastElementChild;
    row.querySelectorAll("[type=checkbox]").forEach((box) => (box.checked = on.includes(box.value)));
    const [from, until] = row.querySelectorAll("[type=time]");
    [from.value, until.value] = [start, end];
    return row;
  }

  // Each day's minutes, over two days: a window that runs overnight belongs to the day on which it starts.
  function read() {
    const week = Object.fromEntries(days.map((day) => [day, new Array(2 * DAY).fill(false)]));
    for (const row of list.children) {
      const [from, until] = [...row.querySelectorAll("[type=time]")].map((input) => input.value);
      if (!from || !until) continue;
      const [start, end] = [minutes(from), minutes(until)];
      for (const box of row.querySelectorAll(":checked")) week[box.value].fill(true, start, end > start ? end : end + DAY);
    }
    return week;
  }

  function* runs(open) {
    for (let start = open.indexOf(true); start >= 0; ) {
      const end = open.indexOf(false, start) < 0 ? open.length : open.indexOf(false, start);
      yield [start, end];
      start = open.indexOf(true, end);
    }
  }

  function write(week) {
    const windows = new Map();
    const add = (day, start, end) => {
      const key = `${start} ${end}`;
      if (!windows.has(key)) windows.set(key, { on: [], start: clock(start), end: clock(end) });
      windows.get(key).on.push(day);
    };
    for (const day of days) {
      for (const [start, end] of runs(week[day])) {
        if (start >= DAY) add(dayAfter(day) ?? day, start - DAY, end - DAY); // its evening was rubbed out
        else if (end - start <= DAY) add(day, start, end);
        else [[start, DAY - STEP], [DAY - STEP, end]].forEach(([from, until]) => add(day, from, until));
      }
    }
    list.replaceChildren();
    windows.forEach((window) => addRow(window));
  }

  const dayAfter = (day) => (day === "holiday" ? undefined : days[(days.indexOf(day) + 1) % 7]);
  const dayBefore = (day) => days.find((other) => dayAfter(other) === day);

  function shown(week, day) {
    const spill = week[dayBefore(day)];
    return week[day].slice(0, DAY).map((open, at) => open || Boolean(spill?.[DAY + at]));
  }

  function draw(week = read()) {
    for (const strip of strips) {
      const bars = [...runs(shown(week, strip.dataset.day))].map(([start, end]) => `M${start} 0H${end}V1H${start}z`);
      strip.querySelector(".open").setAttribute("d", bars.join(""));
    }
  }

  function slotAt(strip, event) {
    const { left, width } = strip.getBoundingClientRect();
    return Math.min(Math.max(Math.floor(((event.clientX - left) / width) * (DAY / STEP)), 0), DAY / STEP - 1) * STEP;
  }

  for (const strip of strips) {
    const day = strip.dataset.day;
    let stroke = null;
    const painted = (event) => {
      const week = read();
      const [from, last] = [stroke.first, slotAt(strip, event)].sort((a, b) => a - b);
      week[day].fill(stroke.open, from, last + STEP);
      if (!stroke.open) week[dayBefore(day)]?.fill(false, DAY + from, DAY + last + STEP);
      return week;
    };
    strip.addEventListener("pointerdown", (event) => {
      if (list.closest(":disabled")) return;
      const first = slotAt(strip, event);
      stroke = { first, open: !shown(read(), day)[first] };
      strip.setPointerCapture(event.pointerId);
    });
    strip.addEventListener("pointermove", (event) => stroke && draw(painted(event)));
    strip.addEventListener("pointerup", (event) => stroke && write(painted(event)));
    strip.addEventListener("lostpointercapture", () => {
      stroke = null;
      draw();
    });
  }

  const addButton = document.getElementById("add-window");
  addButton.addEventListener("click", () => addRow().querySelector("input").focus());
  list.addEventListener("input", () => draw());
  list.addEventListener("click", ({ target }) => {
    if (!target.closest("[data-remove]")) return;
    target.closest(".window").remove();
    addButton.focus();
    draw();
  });
}
